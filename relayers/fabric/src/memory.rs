//! Memory that a network card may touch.

use std::{
    cell::RefCell,
    io,
    ops::Range,
    ptr::{copy_nonoverlapping, null_mut},
    rc::Rc,
    sync::atomic::{Ordering, fence},
};

use crate::{Error, sys::Ptr};

/// Zeroed pages of their own, since hardware grants access by the page.
pub(crate) struct Pages {
    start: *mut u8,
    pub len: usize,
}

impl Pages {
    pub fn new(len: usize) -> Result<Self, Error> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping overlaps nothing.
        let start = unsafe { libc::mmap(null_mut(), len, access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(Error::from_io("mmap", io::Error::last_os_error()));
        }
        let mut pages = Self { start: start.cast(), len };
        // Until it is written, every page is the kernel's one page of zeros. FI_MR_ALLOCATED demands that
        // each has its own memory when it is registered, and that spares the first messages the faults.
        pages.slice_mut(0..len).fill(0);
        Ok(pages)
    }

    /// The address of `len` bytes. It panics unless they lie inside.
    pub fn at(&self, offset: usize, len: usize) -> Ptr {
        assert!(offset <= self.len && len <= self.len - offset, "outside the region");
        self.start.wrapping_add(offset).cast()
    }

    pub fn read(&self, offset: usize, into: &mut [u8]) {
        // SAFETY: `at` checks the bounds. A card may write during the copy, so no reference to these
        // bytes is made: any mix of old and new bytes is valid, and only the copy is looked at.
        unsafe { copy_nonoverlapping(self.at(offset, into.len()).cast(), into.as_mut_ptr(), into.len()) };
        // What is read next must be no older than this: a counter guards the slots written before it.
        fence(Ordering::Acquire);
    }

    pub fn slice_mut(&mut self, range: Range<usize>) -> &mut [u8] {
        // SAFETY: `at` checks the bounds, and `self` is borrowed exclusively. This is never called on
        // pages that a peer may write: see `switch_off_cache`.
        unsafe { std::slice::from_raw_parts_mut(self.at(range.start, range.len()).cast(), range.len()) }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and a connection closes its registrations first.
        unsafe { libc::munmap(self.start.cast(), self.len) };
    }
}

/// Memory to write from, which several connections may share and no peer can change. Clones share it.
/// Its methods panic on a range outside it.
#[derive(Clone)]
pub struct Source(pub(crate) Rc<RefCell<Pages>>);

impl Source {
    /// `len` zero bytes.
    pub fn new(len: usize) -> Result<Self, Error> {
        Ok(Self(Rc::new(RefCell::new(Pages::new(len)?))))
    }

    /// Lends some bytes. A write that is still under way may carry the old ones or the new.
    pub fn edit(&self, range: Range<usize>, edit: impl FnOnce(&mut [u8])) {
        edit(self.0.borrow_mut().slice_mut(range));
    }

    /// Copies some bytes out.
    pub fn read(&self, offset: usize, into: &mut [u8]) {
        self.0.borrow().read(offset, into);
    }
}
