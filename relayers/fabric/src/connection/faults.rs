//! What the manual allows a provider and `tcp` never does. Each test swaps a function in one of its tables.

mod real_libfabric {
    use std::{
        cell::Cell,
        ffi::c_int,
        time::{Duration, Instant},
    };

    use crate::{Connection, Error, Fabric, Provider, Source, sys::*};

    const PATIENCE: Duration = Duration::from_secs(60);

    thread_local! {
        static RMA: Cell<Option<fi_ops_rma>> = const { Cell::new(None) };
        static FABRIC: Cell<Option<fi_ops_fabric>> = const { Cell::new(None) };
        /// An error number, or a count of refusals.
        static FAULT: Cell<c_int> = const { Cell::new(0) };
    }

    /// Points an object at a changed copy of its table, and returns the original.
    ///
    /// # Safety
    /// `table` is a field of an open object, and nothing calls what lies beyond `T` through it.
    unsafe fn swap<T: Copy>(table: *mut *const T, change: impl FnOnce(&mut T)) -> T {
        // SAFETY: by the caller's word.
        unsafe {
            let (original, copy) = (**table, Box::leak(Box::new(**table)));
            change(copy);
            *table = copy;
            original
        }
    }

    fn listen() -> (Fabric, Source) {
        (Fabric::listen(Provider::Tcp, ([127, 0, 0, 1], 0).into()).unwrap(), Source::new(64 << 10).unwrap())
    }

    /// Sleeps between steps, so a lost wake-up fails the test.
    fn until(fabric: &Fabric, pair: &mut [Connection; 2], done: impl Fn(&[Connection; 2]) -> bool) {
        let start = Instant::now();
        while !done(pair) {
            fabric.poll_request().into_iter().for_each(|request| pair[1].accept(request).unwrap());
            if !(pair[0].progress().unwrap() | pair[1].progress().unwrap()) && !done(pair) {
                fabric.sleep(&*pair, PATIENCE);
            }
            assert!(start.elapsed() < PATIENCE, "gave up waiting");
        }
    }

    fn connected(fabric: &Fabric, source: &Source) -> [Connection; 2] {
        let mut pair = [(); 2].map(|()| Connection::new(fabric, source).unwrap());
        let window = pair[1].window();
        pair[0].aim(window);
        pair[0].dial(fabric.address(), &[1; 16]).unwrap();
        until(fabric, &mut pair, |pair| pair[0].is_ready());
        pair
    }

    #[test]
    #[ignore = "needs libfabric"]
    fn a_write_that_the_provider_puts_off_lands_later_and_before_its_signal() {
        unsafe extern "C" fn busy(
            ep: Ptr,
            at: Ptr,
            len: usize,
            mr: Ptr,
            peer: u64,
            to: u64,
            key: u64,
            context: Ptr,
        ) -> isize {
            match FAULT.replace((FAULT.get() - 1).max(0)) {
                // SAFETY: the caller's arguments are passed on.
                0 => unsafe { (RMA.get().unwrap().write)(ep, at, len, mr, peer, to, key, context) },
                _ => -FI_EAGAIN as isize,
            }
        }
        let (fabric, source) = listen();
        let mut pair = connected(&fabric, &source);
        let endpoint = pair[0].endpoint.as_ref().unwrap().ptr().cast::<fid_ep>();
        // SAFETY: the endpoint is open, and only this crate calls through that table.
        RMA.set(Some(unsafe { swap(&raw mut (*endpoint).rma, |rma| rma.write = busy) }));
        FAULT.set(20);
        source.edit(1..3, |bytes| bytes.fill(7));
        pair[0].write(1..3).and_then(|()| pair[0].signal(0, &[9])).unwrap();
        let landed = |pair: &[Connection; 2]| {
            let mut bytes = [0; 3];
            pair[1].read(0, &mut bytes);
            bytes
        };
        until(&fabric, &mut pair, |pair| landed(pair)[0] == 9);
        assert_eq!((landed(&pair), FAULT.get()), ([9, 7, 7], 0));
        until(&fabric, &mut pair, |pair| pair[0].room() == super::super::DEPTH);
    }

    #[test]
    #[ignore = "needs libfabric"]
    fn a_failed_write_gives_its_cause() {
        unsafe extern "C" fn read(_: Ptr, _: *mut fi_cq_data_entry, _: usize) -> isize {
            -FI_EAVAIL as isize
        }
        unsafe extern "C" fn readerr(_: Ptr, entry: *mut fi_cq_err_entry, _: u64) -> isize {
            // SAFETY: the caller lends an entry.
            unsafe { (*entry).err = FAULT.get() };
            1
        }
        let (fabric, source) = listen();
        let mut pair = connected(&fabric, &source);
        let queue = pair[0].completions.ptr().cast::<fid_cq>();
        // SAFETY: the queue is open, and its own table is back before anything else calls through it.
        let table = unsafe {
            let table = (*queue).ops;
            swap(&raw mut (*queue).ops, |ops| (ops.read, ops.readerr) = (read, readerr));
            table
        };
        let said = [libc::EACCES, 266, libc::ECANCELED].map(|code| {
            FAULT.set(code);
            pair[0].progress().unwrap_err().to_string()
        });
        // SAFETY: the queue is still open.
        unsafe { (*queue).ops = table };
        let denied = "a write failed: Permission denied (os error 13)";
        assert_eq!(said, [denied, "a write failed: Required key not available", "the connection is closed"]);
    }

    #[test]
    #[ignore = "needs libfabric"]
    fn memory_that_cannot_be_locked_names_the_limit_to_raise() {
        unsafe extern "C" fn reg(
            _: Ptr,
            _: Ptr,
            _: usize,
            _: u64,
            _: u64,
            _: u64,
            _: u64,
            _: *mut *mut fid_mr,
            _: Ptr,
        ) -> c_int {
            -FAULT.get()
        }
        unsafe extern "C" fn domain(
            fabric: Ptr,
            info: *mut fi_info,
            out: *mut *mut fid_domain,
            context: Ptr,
        ) -> c_int {
            // SAFETY: the caller's arguments are passed on, and the domain that they yield is open.
            unsafe {
                assert_eq!((FABRIC.get().unwrap().domain)(fabric, info, out, context), 0);
                swap(&raw mut (**out).mr, |mr| mr.reg = reg);
            }
            0
        }
        let (fabric, source) = listen();
        let object = fabric.root.fabric.ptr().cast::<fid_fabric>();
        // SAFETY: the fabric is open, and nothing calls a function past `trywait`.
        FABRIC.set(Some(unsafe { swap(&raw mut (*object).ops, |ops| ops.domain = domain) }));
        let [over, none, other] = [libc::ENOMEM, libc::EPERM, libc::EINVAL].map(|code| {
            FAULT.set(code);
            Connection::new(&fabric, &source).err().unwrap()
        });
        assert!(
            over.to_string().starts_with("cannot lock 64 KiB for the device; raise `ulimit -l`"),
            "{over}"
        );
        assert_eq!([none, other], [over, Error::Call { call: "fi_mr_reg", code: libc::EINVAL }]);
    }

    #[test]
    #[ignore = "needs libfabric"]
    fn a_source_that_the_device_cannot_write_in_order_is_refused() {
        let (fabric, source) = listen();
        for limits in [(32 << 10, usize::MAX), (usize::MAX, 32 << 10)] {
            // SAFETY: the root's info and its attributes are valid, and nothing else uses them now.
            let attr = unsafe { &mut *(*fabric.root.info.raw).ep_attr };
            (attr.max_msg_size, attr.max_order_waw_size) = limits;
            assert_eq!(
                Connection::new(&fabric, &source).err(),
                Some(Error::TooLong { kib: 64, most_kib: 32 })
            );
        }
    }
}
