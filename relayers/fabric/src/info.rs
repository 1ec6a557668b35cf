//! The description of a device or a caller, and the objects that are opened from one.

use std::{net::SocketAddr, ptr::null_mut};

use socket2::SockAddr;

use crate::{Error, library::Library, object::Object, sys::*};

/// An `fi_info` that the library allocated.
pub struct Info {
    pub library: &'static Library,
    pub raw: *mut fi_info,
}

impl Info {
    pub fn open_fabric(&self) -> Result<Object<fid_fabric>, Error> {
        // SAFETY: the info is valid, and fi_fabric yields a fabric.
        unsafe {
            Object::open("fi_fabric", |out| (self.library.fabric)((*self.raw).fabric_attr, out, null_mut()))
        }
    }

    pub fn open_domain(&self, fabric: &Object<fid_fabric>) -> Result<Object<fid_domain>, Error> {
        // SAFETY: the fabric is open, and fi_domain yields a domain.
        unsafe {
            let open = (*fabric.get().ops).domain;
            Object::open("fi_domain", |out| open(fabric.ptr(), self.raw, out, null_mut()))
        }
    }

    /// An endpoint from this device to `peer`, of the same IP version. With none, one for this caller.
    pub fn open_endpoint(
        &self,
        domain: &Object<fid_domain>,
        peer: Option<SocketAddr>,
    ) -> Result<Object<fid_ep>, Error> {
        // SAFETY: the domain is open, the info is valid, and fi_endpoint yields an endpoint.
        let open = |info| unsafe {
            let open = (*domain.get().ops).endpoint;
            Object::open("fi_endpoint", |out| open(domain.ptr(), info, out, null_mut()))
        };
        let Some(peer) = peer.map(SockAddr::from) else { return open(self.raw) };
        // SAFETY: the info is valid. This shallow copy is only lent, never freed.
        let mut info = unsafe { *self.raw };
        // SAFETY: an info found with FI_SOURCE for an IP format holds such an address.
        let mut local =
            unsafe { std::slice::from_raw_parts(info.src_addr.cast::<u8>(), info.src_addrlen) }.to_vec();
        // The port, in both versions. The listener's own is taken.
        local[2..4].fill(0);
        info.src_addr = local.as_mut_ptr().cast();
        (info.dest_addr, info.dest_addrlen) = (peer.as_ptr().cast_mut().cast(), peer.len() as usize);
        open(&raw mut info)
    }
}

impl Drop for Info {
    fn drop(&mut self) {
        // SAFETY: the pointer is null or the library's, and this is its only owner.
        unsafe { (self.library.freeinfo)(self.raw) }
    }
}
