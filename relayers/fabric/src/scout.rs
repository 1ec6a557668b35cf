//! Finding the way to a peer, off the polling thread.
//!
//! On `verbs`, opening an endpoint waits for the peer's hardware address, for 2 s if nothing answers. That
//! would let one peer stop every ring. So a scout opens one first, on a thread and with objects of its own.
//! If it succeeds the kernel has the address, and the real endpoint opens at once.

use std::{
    cell::RefCell,
    net::{IpAddr, SocketAddr},
    sync::mpsc,
    thread::{self, JoinHandle},
};

use crate::{Doorbell, Error, Provider, library::Library};

/// A member of the largest topic dials half as many.
const MOST_AT_ONCE: usize = 256;

/// Where a scout says whether it found its peer.
pub(crate) type Report = mpsc::Receiver<Result<(), Error>>;

pub(crate) struct Scouts {
    provider: Provider,
    device: IpAddr,
    doorbell: Doorbell,
    threads: RefCell<Vec<JoinHandle<()>>>,
}

impl Scouts {
    pub fn new(provider: Provider, device: IpAddr, doorbell: Doorbell) -> Self {
        Self { provider, device, doorbell, threads: RefCell::default() }
    }

    /// The doorbell rings when the report is in.
    pub fn send(&self, peer: SocketAddr) -> Result<Report, Error> {
        if peer.is_ipv4() != self.device.is_ipv4() {
            return Err(Error::Misuse("the peer's address is of another IP version"));
        }
        let mut threads = self.threads.borrow_mut();
        threads.retain(|thread| !thread.is_finished());
        if threads.len() >= MOST_AT_ONCE {
            return Err(Error::Misuse("too many peers are being dialled"));
        }
        let (tell, report) = mpsc::channel();
        let (provider, device, doorbell) = (self.provider, self.device, self.doorbell.clone());
        let thread = thread::Builder::new().name("rdma-scout".into()).spawn(move || {
            let _the_dial_may_be_given_up = tell.send(find(provider, device, peer));
            doorbell.ring();
        });
        threads.push(thread.map_err(|error| Error::from_io("starting a thread", error))?);
        Ok(report)
    }
}

impl Drop for Scouts {
    fn drop(&mut self) {
        // libfabric tears itself down at exit, so no thread may still be inside it.
        self.threads.take().into_iter().for_each(|thread| drop(thread.join()));
    }
}

fn find(provider: Provider, device: IpAddr, peer: SocketAddr) -> Result<(), Error> {
    let info = Library::get()?.find(provider, (device, 0).into())?;
    let fabric = info.open_fabric()?;
    let domain = info.open_domain(&fabric)?;
    info.open_endpoint(&domain, Some(peer)).map(drop)
}
