//! Ownership of libfabric's objects, and the event queue that listeners and connections both have.

use std::{ffi::c_int, os::fd::RawFd, ptr::null_mut};

use crate::{Error, Token, check, info::Info, library::Library, sys::*};

/// An open object, which starts with a `fid` and is closed on drop. Its owner must drop it before the
/// objects that it was opened from or bound to.
pub struct Object<T>(*mut T);

impl<T: Copy> Object<T> {
    /// # Safety
    /// If `open` returns 0, it must have stored a new libfabric object of type `T`.
    pub unsafe fn open(call: &'static str, open: impl FnOnce(*mut *mut T) -> c_int) -> Result<Self, Error> {
        let mut raw = null_mut();
        check(call, open(&mut raw)).map(|_| Self(raw))
    }

    pub fn ptr(&self) -> Ptr {
        self.0.cast()
    }

    /// The object's public fields.
    pub fn get(&self) -> T {
        // SAFETY: the object is open, and `T` is a prefix of its C type.
        unsafe { *self.0 }
    }

    fn ops(&self) -> fi_ops {
        // SAFETY: every open object starts with a `fid`, whose table is static.
        unsafe { *(*self.0.cast::<fid>()).ops }
    }

    pub fn bind<Q: Copy>(&self, queue: &Object<Q>, flags: u64) -> Result<usize, Error> {
        // SAFETY: both are open, and the library checks their classes.
        check("fi_bind", unsafe { (self.ops().bind)(self.ptr(), queue.ptr(), flags) })
    }

    pub fn enable(&self) -> Result<usize, Error> {
        // SAFETY: the object is open, and this command takes no argument.
        check("fi_enable", unsafe { (self.ops().control)(self.ptr(), FI_ENABLE, null_mut()) })
    }

    /// # Safety
    /// The object must be a queue opened with `FI_WAIT_FD`.
    pub unsafe fn descriptor(&self) -> Result<RawFd, Error> {
        let mut fd: RawFd = -1;
        // SAFETY: for such a queue, this command stores one int.
        check("fi_control", unsafe { (self.ops().control)(self.ptr(), FI_GETWAIT, (&raw mut fd).cast()) })?;
        Ok(fd)
    }
}

impl<T> Drop for Object<T> {
    fn drop(&mut self) {
        // SAFETY: the object is open, starts with a `fid`, and is not used again.
        unsafe { ((*(*self.0.cast::<fid>()).ops).close)(self.0.cast()) };
    }
}

pub enum Event {
    Request(Info, Option<Token>),
    Connected,
    Ended(Error),
}

pub struct EventQueue {
    pub object: Object<fid_eq>,
    pub fd: RawFd,
    library: &'static Library,
}

/// An event, with room for the most connection data that a provider carries.
#[repr(C)]
struct Entry {
    head: fi_eq_cm_entry,
    data: [u8; 256],
}

impl EventQueue {
    pub fn open(library: &'static Library, fabric: &Object<fid_fabric>) -> Result<Self, Error> {
        let mut attr = zeroed!(fi_eq_attr);
        attr.wait_obj = FI_WAIT_FD;
        // SAFETY: the fabric is open, and fi_eq_open yields an event queue, here with a descriptor.
        unsafe {
            let open = (*fabric.get().ops).eq_open;
            let object = Object::open("fi_eq_open", |out| open(fabric.ptr(), &mut attr, out, null_mut()))?;
            Ok(Self { fd: object.descriptor()?, object, library })
        }
    }

    pub fn next(&self) -> Option<Event> {
        let (mut kind, mut entry) = (0, zeroed!(Entry));
        // SAFETY: the queue is open, and its table is static.
        let ops = unsafe { *self.object.get().ops };
        // SAFETY: the buffer is as long as stated.
        let status = unsafe {
            (ops.read)(self.object.ptr(), &mut kind, (&raw mut entry).cast(), size_of::<Entry>(), 0)
        };
        Some(match check("fi_eq_read", status) {
            Ok(len) if kind == FI_CONNREQ => {
                let data = entry.data.get(..len.saturating_sub(size_of::<fi_eq_cm_entry>()));
                let token = data.and_then(<[u8]>::first_chunk).copied();
                Event::Request(Info { library: self.library, raw: entry.head.info }, token)
            }
            Ok(_) if kind == FI_CONNECTED => Event::Connected,
            Ok(_) => Event::Ended(Error::Closed),
            Err(Error::Call { code: FI_EAGAIN | libc::EINTR, .. }) => return None,
            Err(Error::Call { code: FI_EAVAIL, .. }) => {
                let mut error = zeroed!(fi_eq_err_entry);
                // SAFETY: the entry is whole, and offers no buffer of its own for details.
                unsafe { (ops.readerr)(self.object.ptr(), &mut error, 0) };
                Event::Ended(Error::Call { call: "the connection", code: error.err })
            }
            Err(error) => Event::Ended(error),
        })
    }
}
