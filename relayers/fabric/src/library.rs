//! Loading libfabric, and asking it for a device.

use std::{
    ffi::{CStr, CString, c_char, c_int},
    mem::transmute,
    net::SocketAddr,
    ptr::{null, null_mut},
    sync::OnceLock,
};

use crate::{Error, Provider, check, connection::DEPTH, info::Info, sys::*};

pub(crate) const CACHE_SIZE: &str = "FI_MR_CACHE_MAX_COUNT";

type GetInfo =
    unsafe extern "C" fn(u32, *const c_char, *const c_char, u64, *const fi_info, *mut *mut fi_info) -> c_int;
type DupInfo = unsafe extern "C" fn(*const fi_info) -> *mut fi_info;
type FreeInfo = unsafe extern "C" fn(*mut fi_info);
type StrError = unsafe extern "C" fn(c_int) -> *const c_char;
type OpenFabric = unsafe extern "C" fn(*mut fi_fabric_attr, *mut *mut fid_fabric, Ptr) -> c_int;

/// The functions that the library exports. It is never unloaded.
pub struct Library {
    getinfo: GetInfo,
    dupinfo: DupInfo,
    pub freeinfo: FreeInfo,
    strerror: StrError,
    pub fabric: OpenFabric,
    has_cache: bool,
}

impl Library {
    pub fn get() -> Result<&'static Self, Error> {
        static LIBRARY: OnceLock<Result<Library, Error>> = OnceLock::new();
        LIBRARY.get_or_init(|| Self::load(c"libfabric.so.1")).as_ref().map_err(Error::clone)
    }

    fn load(name: &CStr) -> Result<Self, Error> {
        // SAFETY: the name is a C string, and the system's libfabric is trusted like any linked library.
        let handle = keeping_signals(|| unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW) });
        if handle.is_null() {
            // SAFETY: after a failed dlopen on this thread, dlerror returns a C string.
            return Err(Error::Missing(unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy().into()));
        }
        let symbol = |name: &CStr| {
            // SAFETY: the handle is open, and the name is a C string.
            let address = unsafe { libc::dlsym(handle, name.as_ptr()) };
            if address.is_null() { Err(Error::Missing(format!("no symbol {name:?}"))) } else { Ok(address) }
        };
        // SAFETY: no address is null, and each type is that function's prototype in rdma/fabric.h.
        unsafe {
            Ok(Self {
                getinfo: transmute::<Ptr, GetInfo>(symbol(c"fi_getinfo")?),
                dupinfo: transmute::<Ptr, DupInfo>(symbol(c"fi_dupinfo")?),
                freeinfo: transmute::<Ptr, FreeInfo>(symbol(c"fi_freeinfo")?),
                strerror: transmute::<Ptr, StrError>(symbol(c"fi_strerror")?),
                fabric: transmute::<Ptr, OpenFabric>(symbol(c"fi_fabric")?),
                has_cache: std::env::var_os(CACHE_SIZE).is_none_or(|size| size != "0"),
            })
        }
    }

    /// Finds the device at `address`, accepting everything that the `verbs` provider demands.
    pub fn find(&'static self, provider: Provider, address: SocketAddr) -> Result<Info, Error> {
        // Given any device at all, `verbs` listens on loopback, but no connection can be made to it.
        if provider == Provider::Verbs && address.ip().to_canonical().is_loopback() {
            return Err(Error::NoDevice { provider, address: address.ip() });
        }
        if provider == Provider::Verbs && self.has_cache {
            return Err(Error::Cache);
        }
        let text = |text: String| CString::new(text).unwrap_or_default();
        let (node, service) = (text(address.ip().to_string()), text(address.port().to_string()));
        // SAFETY: given null, fi_dupinfo allocates a zeroed fi_info with all its attributes.
        let hints = Info { library: self, raw: unsafe { (self.dupinfo)(null()) } };
        if hints.raw.is_null() {
            return Err(Error::Call { call: "fi_dupinfo", code: libc::ENOMEM });
        }
        let mut raw = null_mut();
        // SAFETY: the hints and their attributes are allocated. The name is from malloc, since
        // fi_freeinfo frees it. The strings outlive the call.
        let status = unsafe {
            let wanted = &mut *hints.raw;
            wanted.caps = FI_MSG | FI_RMA | FI_SEND | FI_RECV | FI_WRITE | FI_REMOTE_WRITE;
            wanted.mode = FI_RX_CQ_DATA;
            wanted.addr_format = if address.is_ipv4() { FI_SOCKADDR_IN } else { FI_SOCKADDR_IN6 };
            (*wanted.ep_attr).r#type = FI_EP_MSG;
            (*wanted.tx_attr).msg_order = FI_ORDER_RMA_WAW;
            (*wanted.rx_attr).msg_order = FI_ORDER_RMA_WAW;
            ((*wanted.tx_attr).size, (*wanted.rx_attr).size) = (DEPTH, DEPTH);
            (*wanted.domain_attr).mr_mode = FI_MR_LOCAL | FI_MR_VIRT_ADDR | FI_MR_ALLOCATED | FI_MR_PROV_KEY;
            (*wanted.domain_attr).cq_data_size = 4;
            (*wanted.fabric_attr).prov_name = libc::strdup(text(provider.to_string()).as_ptr());
            (self.getinfo)(API_VERSION, node.as_ptr(), service.as_ptr(), FI_SOURCE, hints.raw, &mut raw)
        };
        if status == -FI_ENODATA {
            return Err(Error::NoDevice { provider, address: address.ip() });
        }
        if status == -libc::ENOSYS {
            return Err(Error::Missing("the installed one is older than 1.11".into()));
        }
        check("fi_getinfo", status).map(|_| Info { library: self, raw })
    }
}

/// The words for an error number. libfabric has numbers of its own above the system's.
pub fn describe(code: c_int) -> String {
    match (code >= FI_ERRNO_OFFSET).then(Library::get) {
        // SAFETY: fi_strerror returns a static C string for any number.
        Some(Ok(library)) => unsafe { CStr::from_ptr((library.strerror)(code)) }.to_string_lossy().into(),
        _ => std::io::Error::from_raw_os_error(code).to_string(),
    }
}

/// libfabric's cache of registered memory opens every region to the peer, whatever access was asked for. So
/// `verbs` is refused unless `FI_MR_CACHE_MAX_COUNT` is 0 when the library is loaded. This sets it, if the
/// process has no other thread yet: call it first in `main`.
pub fn switch_off_cache() {
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1) {
        // SAFETY: no other thread exists that could read the environment.
        unsafe { std::env::set_var(CACHE_SIZE, "0") };
    }
}

/// Debian's libfabric links libinfinipath, which takes over these signals as it is loaded. Its own
/// switch is an environment variable, which a process with threads cannot safely set.
fn keeping_signals<T>(load: impl FnOnce() -> T) -> T {
    let signals = [libc::SIGINT, libc::SIGTERM, libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGABRT];
    let saved = signals.map(|signal| {
        let mut action = zeroed!(libc::sigaction);
        // SAFETY: with no new action, this only fills `action`.
        unsafe { libc::sigaction(signal, null(), &mut action) };
        (signal, action)
    });
    let loaded = load();
    for (signal, action) in saved {
        // SAFETY: this is the action that was in force a moment ago.
        unsafe { libc::sigaction(signal, &action, null_mut()) };
    }
    loaded
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_missing_library_names_its_package() {
        let error = super::Library::load(c"libfabric-absent.so.1").err().unwrap().to_string();
        assert!(error.contains("install the package libfabric1"), "{error}");
    }
}

#[cfg(test)]
mod real_libfabric {
    use super::*;

    #[test]
    #[ignore = "needs libfabric"]
    fn verbs_is_refused_while_the_cache_is_on() {
        let library = Box::leak(Box::new(Library { has_cache: true, ..*Library::get().unwrap() }));
        let error = library.find(Provider::Verbs, ([192, 0, 2, 1], 0).into()).err().unwrap();
        assert!(error.to_string().contains("FI_MR_CACHE_MAX_COUNT=0"), "{error}");
        assert!(library.find(Provider::Tcp, ([127, 0, 0, 1], 0).into()).is_ok());
    }

    #[test]
    #[ignore = "needs libfabric"]
    fn a_library_that_is_too_old_is_named() {
        /// The real library, asked for an interface that is newer than itself.
        unsafe extern "C" fn older(
            _: u32,
            node: *const c_char,
            service: *const c_char,
            flags: u64,
            hints: *const fi_info,
            out: *mut *mut fi_info,
        ) -> c_int {
            // SAFETY: the caller's arguments are passed on.
            unsafe { (Library::get().unwrap().getinfo)(99 << 16, node, service, flags, hints, out) }
        }
        let library = Box::leak(Box::new(Library { getinfo: older, ..*Library::get().unwrap() }));
        let error = library.find(Provider::Tcp, ([127, 0, 0, 1], 0).into()).err().unwrap();
        assert!(error.to_string().contains("older than 1.11"), "{error}");
    }
}
