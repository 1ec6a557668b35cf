//! Writes to and from one peer.

#[cfg(test)]
mod faults;

use std::{
    collections::VecDeque,
    net::SocketAddr,
    ops::Range,
    os::fd::RawFd,
    ptr::{null, null_mut, without_provenance_mut},
    rc::Rc,
    sync::mpsc::TryRecvError,
};

use socket2::SockAddr;

use crate::{
    Error, Fabric, Request, Source, Token, check,
    fabric::Root,
    info::Info,
    memory::Pages,
    object::{Event, EventQueue, Object},
    scout::Report,
    sys::*,
};

/// The most bytes in one [`Connection::signal`].
pub const MAX_SIGNAL: usize = 64;
/// The writes under way at once, and the receives kept posted. The provider is asked for queues this long.
pub(crate) const DEPTH: usize = 128;

/// What a peer needs in order to write here. Whoever knows it can write, so keep it secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The address of the first byte, as the provider counts.
    pub base: u64,
    /// The region's key.
    pub key: u64,
}

/// A write or a signal that has its cell.
#[derive(Clone, Copy)]
struct Post {
    start: Ptr,
    len: usize,
    region: Ptr,
    to: Window,
    cell: usize,
    is_signal: bool,
}

/// A dial that waits for its scout.
struct Dial {
    address: SocketAddr,
    token: Token,
    report: Report,
}

/// A region for one peer to write to, and the way to write to that peer's. Writes land in order.
/// After an error it is of no more use. Dropping it closes it and takes away the peer's access.
pub struct Connection {
    // Fields are dropped in this order: each object before those that it uses, and memory last.
    endpoint: Option<Object<fid_ep>>,
    inbox_region: Object<fid_mr>,
    source_region: Object<fid_mr>,
    cells_region: Object<fid_mr>,
    completions: Object<fid_cq>,
    events: EventQueue,
    domain: Object<fid_domain>,
    inbox: Pages,
    source: Source,
    /// Each write under way holds a cell, and a signal's bytes wait in it.
    cells: Pages,
    pub(crate) root: Rc<Root>,
    free_cells: Vec<usize>,
    /// What the provider has yet to take: writes, oldest first, and a count of receives.
    unposted: VecDeque<Post>,
    unposted_receives: usize,
    completions_fd: RawFd,
    dial: Option<Dial>,
    remote: Option<Window>,
    connected: bool,
}

impl Connection {
    /// Registers `source`, and a zeroed region of the same length for the peer.
    pub fn new(fabric: &Fabric, source: &Source) -> Result<Self, Error> {
        let root = fabric.root.clone();
        // SAFETY: the root's info and its attributes are valid.
        let limits = unsafe { *(*root.info.raw).ep_attr };
        // One write may span the source. A provider orders only those that are below its second limit.
        let (len, most) = (source.0.borrow().len, limits.max_msg_size.min(limits.max_order_waw_size));
        if len >= most {
            return Err(Error::TooLong { kib: len / 1024, most_kib: most / 1024 });
        }
        let (inbox, cells) = (Pages::new(len)?, Pages::new(DEPTH * MAX_SIGNAL)?);
        let domain = root.info.open_domain(&root.fabric)?;
        let events = EventQueue::open(root.info.library, &root.fabric)?;
        let mut attr = zeroed!(fi_cq_attr);
        (attr.size, attr.format, attr.wait_obj) = (4 * DEPTH, FI_CQ_FORMAT_DATA, FI_WAIT_FD);
        // SAFETY: the domain is open, and fi_cq_open yields a completion queue, here with a descriptor.
        let (completions_fd, completions) = unsafe {
            let open = (*domain.get().ops).cq_open;
            let queue = Object::open("fi_cq_open", |out| open(domain.ptr(), &mut attr, out, null_mut()))?;
            (queue.descriptor()?, queue)
        };
        // The keys asked for count only where the provider picks none. They hold in this domain alone.
        let register = |pages: &Pages, access, key| {
            // SAFETY: the pages stay mapped until the region is closed, by the order of the fields.
            let region = unsafe {
                let (open, start) = ((*domain.get().mr).reg, pages.at(0, pages.len));
                Object::open("fi_mr_reg", |out| {
                    open(domain.ptr(), start, pages.len, access, 0, key, 0, out, null_mut())
                })
            };
            region.map_err(|error| match error {
                // The second is what a limit of 0 gives.
                Error::Call { code: libc::ENOMEM | libc::EPERM, .. } => {
                    Error::Locking { kib: pages.len / 1024 }
                }
                other => other,
            })
        };
        let inbox_region = register(&inbox, FI_REMOTE_WRITE | FI_RECV, 1)?;
        let source_region = register(&source.0.borrow(), FI_WRITE, 2)?;
        let cells_region = register(&cells, FI_WRITE, 3)?;
        Ok(Self {
            endpoint: None,
            inbox_region,
            source_region,
            cells_region,
            completions,
            events,
            domain,
            inbox,
            source: source.clone(),
            cells,
            root,
            free_cells: (0..DEPTH).collect(),
            unposted: VecDeque::new(),
            unposted_receives: 0,
            completions_fd,
            dial: None,
            remote: None,
            connected: false,
        })
    }

    /// What to tell the peer.
    pub fn window(&self) -> Window {
        self.window_of(&self.inbox, &self.inbox_region)
    }

    /// What a peer would have to guess, for the test that it still could not write there.
    #[doc(hidden)]
    pub fn closed_windows(&self) -> [Window; 2] {
        [
            self.window_of(&self.source.0.borrow(), &self.source_region),
            self.window_of(&self.cells, &self.cells_region),
        ]
    }

    fn window_of(&self, pages: &Pages, region: &Object<fid_mr>) -> Window {
        // SAFETY: the root's info and its attributes are valid.
        let by_address = unsafe { (*(*self.root.info.raw).domain_attr).mr_mode } & FI_MR_VIRT_ADDR != 0;
        let base = if by_address { pages.at(0, 0).addr() as u64 } else { 0 };
        Window { base, key: region.get().key }
    }

    /// Takes what the peer told.
    pub fn aim(&mut self, remote: Window) {
        self.remote = Some(remote);
    }

    /// Starts to connect to a listener, and waits for nothing. [`progress`](Self::progress) finishes it.
    pub fn dial(&mut self, address: SocketAddr, token: &Token) -> Result<(), Error> {
        if self.is_in_use() {
            return Err(Error::Misuse("the connection is in use"));
        }
        self.dial = Some(Dial { address, token: *token, report: self.root.scouts.send(address)? });
        Ok(())
    }

    /// Connects if the scout is back, and returns whether it was.
    fn finish_dial(&mut self) -> Result<bool, Error> {
        let Some(Dial { address, token, ref report }) = self.dial else { return Ok(false) };
        match report.try_recv() {
            Err(TryRecvError::Empty) => return Ok(false),
            outcome => outcome.unwrap_or(Err(Error::Closed))?,
        }
        self.dial = None;
        let (root, peer) = (self.root.clone(), SockAddr::from(address));
        let endpoint = self.open_endpoint(&root.info, Some(address))?;
        // SAFETY: the endpoint is enabled, and the address and the token are copied during the call.
        let status = unsafe {
            ((*endpoint.get().cm).connect)(endpoint.ptr(), peer.as_ptr().cast(), token.as_ptr(), token.len())
        };
        check("fi_connect", status).map(|_| true)
    }

    /// Starts to accept a caller. [`progress`](Self::progress) finishes it.
    pub fn accept(&mut self, mut request: Request) -> Result<(), Error> {
        if self.is_in_use() || !Rc::ptr_eq(&request.root, &self.root) {
            return Err(Error::Misuse("the connection is in use, or of another fabric"));
        }
        request.taken = true;
        let endpoint = self.open_endpoint(&request.info, None)?;
        // SAFETY: the endpoint is enabled, and was made from a request.
        check("fi_accept", unsafe { ((*endpoint.get().cm).accept)(endpoint.ptr(), null(), 0) }).map(drop)
    }

    fn is_in_use(&self) -> bool {
        self.endpoint.is_some() || self.dial.is_some()
    }

    fn open_endpoint(&mut self, info: &Info, peer: Option<SocketAddr>) -> Result<&Object<fid_ep>, Error> {
        let endpoint = info.open_endpoint(&self.domain, peer)?;
        endpoint.bind(&self.events.object, 0)?;
        endpoint.bind(&self.completions, FI_SEND | FI_RECV)?;
        endpoint.enable()?;
        self.endpoint = Some(endpoint);
        self.unposted_receives = if self.signals_take_receives() { DEPTH } else { 0 };
        self.post()?;
        self.endpoint.as_ref().ok_or(Error::Closed)
    }

    /// They do on `verbs`.
    fn signals_take_receives(&self) -> bool {
        // SAFETY: the root's info and its attributes are valid.
        let mode = unsafe { (*self.root.info.raw).mode | (*(*self.root.info.raw).rx_attr).mode };
        mode & FI_RX_CQ_DATA != 0
    }

    /// Hands the provider all that it takes now. It may ask for another try even if its queue has room.
    fn post(&mut self) -> Result<(), Error> {
        let Some(endpoint) = &self.endpoint else { return Ok(()) };
        let (fid_ep { msg, rma, .. }, endpoint) = (endpoint.get(), endpoint.ptr());
        let is_taken = |call, status: isize| match check(call, status) {
            Err(Error::Call { code: FI_EAGAIN, .. }) => Ok(false),
            other => other.map(|_| true),
        };
        // A software provider reads the source in these calls, so it must not be lent out.
        let _source = self.source.0.borrow();
        while self.unposted_receives > 0 {
            let (buffer, region) = (self.inbox.at(0, 0), self.inbox_region.get().mem_desc);
            // SAFETY: the endpoint is enabled, and nothing is stored in a buffer of no length.
            if !is_taken("fi_recv", unsafe { ((*msg).recv)(endpoint, buffer, 0, region, 0, null_mut()) })? {
                break;
            }
            self.unposted_receives -= 1;
        }
        while let Some(&Post { start, len, region, to, cell, is_signal }) = self.unposted.front() {
            let context = without_provenance_mut(cell + 1);
            // SAFETY: the endpoint is connected, and the bytes are registered and outlive it. A cell is not
            // used again until its write has finished. Without the mode FI_CONTEXT, the provider only hands
            // the context back.
            let status = unsafe {
                match is_signal {
                    true => ((*rma).writedata)(endpoint, start, len, region, 0, 0, to.base, to.key, context),
                    false => ((*rma).write)(endpoint, start, len, region, 0, to.base, to.key, context),
                }
            };
            if !is_taken(if is_signal { "fi_writedata" } else { "fi_write" }, status)? {
                break;
            }
            self.unposted.pop_front();
        }
        Ok(())
    }

    /// Why an operation has failed. Those that were under way at a close are cancelled.
    fn failure(&self) -> Error {
        // Newer headers have a longer entry.
        let mut entries = [zeroed!(fi_cq_err_entry); 2];
        // SAFETY: the queue is open, the entry has room, and it offers no buffer of its own for details.
        unsafe { ((*self.completions.get().ops).readerr)(self.completions.ptr(), entries.as_mut_ptr(), 0) };
        match entries[0].err {
            0 | libc::ECANCELED => Error::Closed,
            code => Error::Call { call: "a write", code },
        }
    }

    /// Lets writes land and finish, with a bounded amount of work. Returns whether anything happened.
    pub fn progress(&mut self) -> Result<bool, Error> {
        if self.endpoint.is_none() {
            return self.finish_dial();
        }
        // A software provider reads the source in this call, so it must not be lent out.
        let source = self.source.0.borrow();
        let mut entries = [zeroed!(fi_cq_data_entry); DEPTH];
        // SAFETY: the queue is open, has this format, and the array is as long as stated.
        let status = unsafe {
            ((*self.completions.get().ops).read)(self.completions.ptr(), entries.as_mut_ptr(), DEPTH)
        };
        let count = match check("fi_cq_read", status) {
            Err(Error::Call { code: FI_EAGAIN, .. }) => 0,
            Err(Error::Call { code: FI_EAVAIL, .. }) => return Err(self.failure()),
            other => other?,
        };
        drop(source);
        for entry in &entries[..count] {
            match entry.op_context.checked_sub(1) {
                Some(cell) => self.free_cells.push(cell),
                None => self.unposted_receives += usize::from(self.signals_take_receives()),
            }
        }
        self.post()?;
        let _source = self.source.0.borrow();
        if count > 0 && self.connected {
            return Ok(true);
        }
        match self.events.next() {
            Some(Event::Connected) => self.connected = true,
            Some(Event::Ended(error)) => return Err(error),
            Some(Event::Request(..)) | None => return Ok(count > 0),
        }
        Ok(true)
    }

    /// Whether it is connected and aimed.
    pub fn is_ready(&self) -> bool {
        self.connected && self.remote.is_some()
    }

    /// How many writes and signals may be made now.
    pub fn room(&self) -> usize {
        if self.is_ready() { self.free_cells.len() } else { 0 }
    }

    /// Copies bytes out of the region that the peer writes to. It panics on a range outside it.
    pub fn read(&self, offset: usize, into: &mut [u8]) {
        self.inbox.read(offset, into);
    }

    /// Writes part of the source to the same offset at the peer. Only an answer shows that it landed.
    pub fn write(&mut self, range: Range<usize>) -> Result<(), Error> {
        let (start, region) =
            (self.source.0.borrow().at(range.start, range.len()), self.source_region.get().mem_desc);
        let (to, cell) = self.begin_write(range.start)?;
        self.unposted.push_back(Post { start, len: range.len(), region, to, cell, is_signal: false });
        self.post()
    }

    /// Writes a copy of up to [`MAX_SIGNAL`] bytes to `offset` at the peer, and wakes the peer.
    pub fn signal(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Error> {
        if bytes.len() > MAX_SIGNAL {
            return Err(Error::Misuse("the signal is too long"));
        }
        let ((to, cell), len) = (self.begin_write(offset)?, bytes.len());
        self.cells.slice_mut(cell * MAX_SIGNAL..cell * MAX_SIGNAL + len).copy_from_slice(bytes);
        let (start, region) = (self.cells.at(cell * MAX_SIGNAL, len), self.cells_region.get().mem_desc);
        self.unposted.push_back(Post { start, len, region, to, cell, is_signal: true });
        self.post()
    }

    fn begin_write(&mut self, offset: usize) -> Result<(Window, usize), Error> {
        let (Some(remote), true) = (self.remote, self.connected) else {
            return Err(Error::Misuse("the connection is not ready"));
        };
        let cell = self.free_cells.pop().ok_or(Error::Misuse("too many writes are under way"))?;
        Ok((Window { base: remote.base.wrapping_add(offset as u64), ..remote }, cell))
    }

    /// None until there is an endpoint, since a completion queue must not be used before then.
    pub(crate) fn queues(&self) -> impl Iterator<Item = (Ptr, RawFd)> {
        let queues =
            [(self.events.object.ptr(), self.events.fd), (self.completions.ptr(), self.completions_fd)];
        self.endpoint.iter().flat_map(move |_| queues)
    }

    /// Whether the provider has asked for another try, of which no event will remind.
    pub(crate) fn is_held_up(&self) -> bool {
        !self.unposted.is_empty() || self.unposted_receives > 0
    }
}
