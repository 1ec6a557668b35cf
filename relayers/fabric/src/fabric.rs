//! The listener, and sleeping until there is work.

use std::{
    io,
    net::SocketAddr,
    os::{fd::AsRawFd, unix::net::UnixDatagram},
    ptr::{null, null_mut},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use socket2::SockAddr;

use crate::{
    Connection, Error, Provider, check,
    info::Info,
    library::Library,
    object::{Event, EventQueue, Object},
    scout::Scouts,
    sys::*,
};

/// How soon a provider that did not take a write is asked again.
const RETRY: Duration = Duration::from_millis(1);

/// A secret that a caller presents, so that the listener knows who it is.
pub type Token = [u8; 16];

/// Fields are dropped in this order.
pub(crate) struct Root {
    listener: Object<fid_pep>,
    events: EventQueue,
    pub fabric: Object<fid_fabric>,
    pub info: Info,
    pub scouts: Scouts,
}

/// One device, with a listener on it.
pub struct Fabric {
    pub(crate) root: Rc<Root>,
    address: SocketAddr,
    bell: UnixDatagram,
    doorbell: Doorbell,
}

/// Wakes a [`Fabric`]'s thread from another. A ring before the sleep ends it too.
#[derive(Clone, Debug)]
pub struct Doorbell(Arc<UnixDatagram>);

impl Doorbell {
    /// Never blocks.
    pub fn ring(&self) {
        // A full socket has been rung already, and a closed one has nobody to wake.
        let _ = self.0.send(&[0]);
    }
}

impl Fabric {
    /// Loads libfabric if need be, and listens on `address`, whose port may be 0.
    pub fn listen(provider: Provider, address: SocketAddr) -> Result<Self, Error> {
        if address.ip().is_unspecified() {
            return Err(Error::Misuse(
                "RDMA needs the address of one device, since peers are told to dial it",
            ));
        }
        let library = Library::get()?;
        let info = library.find(provider, address)?;
        let fabric = info.open_fabric()?;
        let events = EventQueue::open(library, &fabric)?;
        // SAFETY: the fabric is open, and fi_passive_ep yields a passive endpoint.
        let listener = unsafe {
            let open = (*fabric.get().ops).passive_ep;
            Object::open("fi_passive_ep", |out| open(fabric.ptr(), info.raw, out, null_mut()))?
        };
        listener.bind(&events.object, 0)?;
        // SAFETY: the listener is open and bound to a queue.
        check("fi_listen", unsafe { ((*listener.get().cm).listen)(listener.ptr()) })?;
        // SAFETY: fi_getname writes a socket address of at most the given length, and reports its length.
        let name = unsafe {
            SockAddr::try_init(|storage, len| {
                let mut size = *len as usize;
                let status = ((*listener.get().cm).getname)(listener.ptr(), storage.cast(), &mut size);
                *len = size as _;
                if status == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(-status)) }
            })
        };
        let ((), name) = name.map_err(|error| Error::from_io("fi_getname", error))?;
        let address = name.as_socket().ok_or(Error::Misuse("the device has no IP address"))?;
        let (bell, button) = bell().map_err(|error| Error::from_io("socketpair", error))?;
        let doorbell = Doorbell(Arc::new(button));
        let scouts = Scouts::new(provider, address.ip(), doorbell.clone());
        let root = Rc::new(Root { listener, events, fabric, info, scouts });
        Ok(Self { root, address, bell, doorbell })
    }

    /// Where peers dial.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Ends a [`sleep`](Self::sleep).
    pub fn doorbell(&self) -> Doorbell {
        self.doorbell.clone()
    }

    /// The next caller, if one waits.
    pub fn poll_request(&self) -> Option<Request> {
        match self.root.events.next()? {
            Event::Request(info, token) => {
                Some(Request { info, token, taken: false, root: self.root.clone() })
            }
            Event::Connected | Event::Ended(_) => None,
        }
    }

    /// Sleeps until a caller, a signal, a finished write, the doorbell or the timeout. It may end early.
    pub fn sleep<'a>(&self, connections: impl IntoIterator<Item = &'a Connection>, mut timeout: Duration) {
        let Root { events, fabric, .. } = &*self.root;
        let mut queues = vec![(events.object.ptr(), events.fd)];
        let ours = connections.into_iter().filter(|connection| Rc::ptr_eq(&connection.root, &self.root));
        for connection in ours {
            queues.extend(connection.queues());
            if connection.is_held_up() {
                timeout = timeout.min(RETRY);
            }
        }
        for (mut queue, _) in queues.iter().copied() {
            // SAFETY: the queue is open, has a descriptor, and belongs to this fabric.
            if unsafe { ((*fabric.get().ops).trywait)(fabric.ptr(), &mut queue, 1) } == -FI_EAGAIN {
                return;
            }
        }
        let fds = queues.iter().map(|(_, fd)| *fd).chain([self.bell.as_raw_fd()]);
        let mut fds: Vec<_> = fds.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }).collect();
        let millis = timeout.as_micros().div_ceil(1000).try_into().unwrap_or(i32::MAX);
        // SAFETY: the array is as long as stated.
        unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, millis) };
        if fds.last().is_some_and(|bell| bell.revents != 0) {
            while self.bell.recv(&mut [0]).is_ok() {}
        }
    }
}

fn bell() -> io::Result<(UnixDatagram, UnixDatagram)> {
    let (bell, button) = UnixDatagram::pair()?;
    bell.set_nonblocking(true)?;
    button.set_nonblocking(true)?;
    Ok((bell, button))
}

/// A caller. It is refused unless it is given to [`Connection::accept`].
pub struct Request {
    pub(crate) info: Info,
    token: Option<Token>,
    /// Whether the provider has been handed the request.
    pub(crate) taken: bool,
    pub(crate) root: Rc<Root>,
}

impl Request {
    /// Whether the caller presented `token`. The time taken does not tell how close it came.
    pub fn presents(&self, token: &Token) -> bool {
        self.token.is_some_and(|given| u128::from_ne_bytes(given) ^ u128::from_ne_bytes(*token) == 0)
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let listener = &self.root.listener;
        if !self.taken {
            // SAFETY: the handle came from this listener, and no endpoint has taken it.
            unsafe { ((*listener.get().cm).reject)(listener.ptr(), (*self.info.raw).handle, null(), 0) };
        }
    }
}
