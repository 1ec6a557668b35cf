//! A running replica: consensus, the ledger, sockets and a disk.
//!
//! One thread drives consensus, executes blocks and writes the logs. Tasks beside it serve clients, forward
//! transactions and gather checkpoint certificates, from the copies of the ledger that it publishes.

mod api;
mod application;
mod backfill;
mod certifier;
mod driver;
mod forwarding;
mod journal;
mod mempool;
pub mod probe;
mod receipts;
mod shared;

use std::{path::PathBuf, sync::mpsc, thread};

use ducat_ledger::Verifiers;
use tokio::{
    runtime::{Builder, Runtime},
    signal::unix::{SignalKind, signal},
    sync::watch,
};

use crate::{Config, Error};
use driver::Driver;

/// Runs one replica of a PBFT chain.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// The replica's configuration file
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

/// Runs a replica until SIGTERM or SIGINT. It blocks, and has a runtime of its own.
pub fn run(args: &Args, verifiers: Verifiers) -> Result<(), Error> {
    let config = Config::load(&args.config)?;
    let (stop, stopped) = watch::channel(());
    let work = move || {
        let runtime = runtime()?;
        let listen = |kind| runtime.block_on(async { signal(kind) }).map_err(Error::system);
        let (mut terminate, mut interrupt) =
            (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        runtime.spawn(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            drop(stop);
        });
        Driver::start(&config, verifiers, &runtime)?.run(&runtime, stopped)
    };
    join(spawn(work)?)
}

/// A replica on threads of its own. Dropping it stops it.
pub struct Node {
    running: Option<(watch::Sender<()>, Thread)>,
}

type Thread = thread::JoinHandle<Result<(), Error>>;

impl Node {
    /// Returns once the replica has read its disk and listens.
    pub fn start(config: Config, verifiers: Verifiers) -> Result<Self, Error> {
        let ((stop, stopped), (listening, listens)) = (watch::channel(()), mpsc::channel());
        let thread = spawn(move || {
            let runtime = runtime()?;
            let driver = Driver::start(&config, verifiers, &runtime)?;
            listening.send(()).map_err(Error::system)?;
            driver.run(&runtime, stopped)
        })?;
        match listens.recv() {
            Ok(()) => Ok(Self { running: Some((stop, thread)) }),
            Err(_) => join(thread).map(|()| Self { running: None }),
        }
    }

    /// Returns once its ports and its directory are free, with the error that stopped it earlier, if any.
    pub fn stop(mut self) -> Result<(), Error> {
        self.finish()
    }

    fn finish(&mut self) -> Result<(), Error> {
        let Some((stop, thread)) = self.running.take() else { return Ok(()) };
        drop(stop);
        join(thread)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Err(error) = self.finish() {
            tracing::error!("the replica had stopped: {error}");
        }
    }
}

fn runtime() -> Result<Runtime, Error> {
    Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(4)
        .enable_all()
        .build()
        .map_err(Error::system)
}

fn spawn(work: impl FnOnce() -> Result<(), Error> + Send + 'static) -> Result<Thread, Error> {
    thread::Builder::new().name("consensus".into()).spawn(work).map_err(Error::system)
}

fn join(thread: Thread) -> Result<(), Error> {
    thread.join().map_err(|_| Error::system("the consensus thread panicked"))?
}
