//! The part of libfabric's ABI that is used. A struct that only the library allocates is declared as
//! far as its last field in use. The `layout` test compares all of this with the C headers.

#![allow(non_camel_case_types)]

use std::ffi::{c_char, c_int, c_void};

pub type Ptr = *mut c_void;
type Unused = usize;

macro_rules! constants {
    ($($name:ident: $type:ty = $value:expr;)*) => {
        $(pub const $name: $type = $value;)*
        #[cfg(test)]
        pub const CONSTANTS: &[(&str, u64)] = &[$((stringify!($name), $name as u64)),*];
    };
}

/// `whole` marks a struct that this crate allocates, so its size must match too.
macro_rules! structs {
    ($($extent:ident $name:ident { $($field:ident: $type:ty),* $(,)? })*) => {
        $(#[repr(C)] #[derive(Clone, Copy)] pub struct $name { $(pub $field: $type),* })*
        #[cfg(test)]
        pub const STRUCTS: &[crate::layout::Struct] = &[$(crate::layout::Struct {
            name: stringify!($name),
            extent: stringify!($extent),
            size: size_of::<$name>(),
            fields: &[$((stringify!($field), std::mem::offset_of!($name, $field), size_of::<$type>())),*],
        }),*];
    };
}

/// Version 1.11 of the interface.
pub const API_VERSION: u32 = 1 << 16 | 11;

constants! {
    FI_MSG: u64 = 1 << 1;
    FI_RMA: u64 = 1 << 2;
    FI_WRITE: u64 = 1 << 9;
    FI_RECV: u64 = 1 << 10;
    FI_SEND: u64 = 1 << 11;
    FI_REMOTE_WRITE: u64 = 1 << 13;
    FI_RX_CQ_DATA: u64 = 1 << 56;
    FI_SOURCE: u64 = 1 << 57;
    FI_ORDER_RMA_WAW: u64 = 1 << 35;
    FI_MR_LOCAL: c_int = 1 << 2;
    FI_MR_VIRT_ADDR: c_int = 1 << 4;
    FI_MR_ALLOCATED: c_int = 1 << 5;
    FI_MR_PROV_KEY: c_int = 1 << 6;
    FI_SOCKADDR_IN: u32 = 2;
    FI_SOCKADDR_IN6: u32 = 3;
    FI_EP_MSG: c_int = 1;
    FI_WAIT_FD: c_int = 3;
    FI_CQ_FORMAT_DATA: c_int = 3;
    FI_GETWAIT: c_int = 5;
    FI_ENABLE: c_int = 6;
    FI_CONNREQ: u32 = 1;
    FI_CONNECTED: u32 = 2;
    FI_EAGAIN: c_int = libc::EAGAIN;
    FI_ENODATA: c_int = libc::ENODATA;
    FI_ERRNO_OFFSET: c_int = 256;
    FI_EAVAIL: c_int = 259;
}

structs! {
    whole fi_info {
        next: *mut fi_info, caps: u64, mode: u64, addr_format: u32, src_addrlen: usize, dest_addrlen: usize,
        src_addr: Ptr, dest_addr: Ptr, handle: Ptr, tx_attr: *mut fi_tx_attr, rx_attr: *mut fi_rx_attr,
        ep_attr: *mut fi_ep_attr, domain_attr: *mut fi_domain_attr, fabric_attr: *mut fi_fabric_attr, nic: Ptr,
    }
    part fi_tx_attr {
        caps: u64, mode: u64, op_flags: u64, msg_order: u64, comp_order: u64, inject_size: usize, size: usize,
    }
    part fi_rx_attr {
        caps: u64, mode: u64, op_flags: u64, msg_order: u64, comp_order: u64, total_buffered_recv: usize,
        size: usize,
    }
    part fi_ep_attr {
        r#type: c_int, protocol: u32, protocol_version: u32, max_msg_size: usize, msg_prefix_size: usize,
        max_order_raw_size: usize, max_order_war_size: usize, max_order_waw_size: usize,
    }
    part fi_domain_attr {
        domain: Ptr, name: Ptr, threading: c_int, control_progress: c_int, data_progress: c_int,
        resource_mgmt: c_int, av_type: c_int, mr_mode: c_int, mr_key_size: usize, cq_data_size: usize,
    }
    part fi_fabric_attr { fabric: Ptr, name: Ptr, prov_name: *mut c_char }

    whole fid { fclass: usize, context: Ptr, ops: *const fi_ops }
    part fid_fabric { fid: fid, ops: *const fi_ops_fabric }
    part fid_domain { fid: fid, ops: *const fi_ops_domain, mr: *const fi_ops_mr }
    part fid_mr { fid: fid, mem_desc: Ptr, key: u64 }
    part fid_eq { fid: fid, ops: *const fi_ops_eq }
    part fid_cq { fid: fid, ops: *const fi_ops_cq }
    part fid_pep { fid: fid, ops: Ptr, cm: *const fi_ops_cm }
    part fid_ep { fid: fid, ops: Ptr, cm: *const fi_ops_cm, msg: *const fi_ops_msg, rma: *const fi_ops_rma }

    part fi_ops {
        size: usize,
        close: unsafe extern "C" fn(Ptr) -> c_int,
        bind: unsafe extern "C" fn(Ptr, Ptr, u64) -> c_int,
        control: unsafe extern "C" fn(Ptr, c_int, Ptr) -> c_int,
    }
    part fi_ops_fabric {
        size: usize,
        domain: unsafe extern "C" fn(Ptr, *mut fi_info, *mut *mut fid_domain, Ptr) -> c_int,
        passive_ep: unsafe extern "C" fn(Ptr, *mut fi_info, *mut *mut fid_pep, Ptr) -> c_int,
        eq_open: unsafe extern "C" fn(Ptr, *mut fi_eq_attr, *mut *mut fid_eq, Ptr) -> c_int,
        wait_open: Unused,
        trywait: unsafe extern "C" fn(Ptr, *mut Ptr, c_int) -> c_int,
    }
    part fi_ops_domain {
        size: usize,
        av_open: Unused,
        cq_open: unsafe extern "C" fn(Ptr, *mut fi_cq_attr, *mut *mut fid_cq, Ptr) -> c_int,
        endpoint: unsafe extern "C" fn(Ptr, *mut fi_info, *mut *mut fid_ep, Ptr) -> c_int,
    }
    part fi_ops_mr {
        size: usize,
        reg: unsafe extern "C" fn(Ptr, Ptr, usize, u64, u64, u64, u64, *mut *mut fid_mr, Ptr) -> c_int,
    }
    part fi_ops_cm {
        size: usize,
        setname: Unused,
        getname: unsafe extern "C" fn(Ptr, Ptr, *mut usize) -> c_int,
        getpeer: Unused,
        connect: unsafe extern "C" fn(Ptr, *const c_void, *const u8, usize) -> c_int,
        listen: unsafe extern "C" fn(Ptr) -> c_int,
        accept: unsafe extern "C" fn(Ptr, *const u8, usize) -> c_int,
        reject: unsafe extern "C" fn(Ptr, Ptr, *const u8, usize) -> c_int,
    }
    part fi_ops_msg { size: usize, recv: unsafe extern "C" fn(Ptr, Ptr, usize, Ptr, u64, Ptr) -> isize }
    part fi_ops_rma {
        size: usize, read: Unused, readv: Unused, readmsg: Unused,
        write: unsafe extern "C" fn(Ptr, Ptr, usize, Ptr, u64, u64, u64, Ptr) -> isize,
        writev: Unused, writemsg: Unused, inject: Unused,
        writedata: unsafe extern "C" fn(Ptr, Ptr, usize, Ptr, u64, u64, u64, u64, Ptr) -> isize,
    }
    part fi_ops_eq {
        size: usize,
        read: unsafe extern "C" fn(Ptr, *mut u32, Ptr, usize, u64) -> isize,
        readerr: unsafe extern "C" fn(Ptr, *mut fi_eq_err_entry, u64) -> isize,
    }
    part fi_ops_cq {
        size: usize,
        read: unsafe extern "C" fn(Ptr, *mut fi_cq_data_entry, usize) -> isize,
        readfrom: Unused,
        readerr: unsafe extern "C" fn(Ptr, *mut fi_cq_err_entry, u64) -> isize,
    }

    whole fi_eq_attr { size: usize, flags: u64, wait_obj: c_int, signaling_vector: c_int, wait_set: usize }
    whole fi_cq_attr {
        size: usize, flags: u64, format: c_int, wait_obj: c_int, signaling_vector: c_int, wait_cond: c_int,
        wait_set: usize,
    }
    whole fi_eq_cm_entry { fid: Ptr, info: *mut fi_info }
    whole fi_eq_err_entry {
        fid: usize, context: usize, data: u64, err: c_int, prov_errno: c_int, err_data: usize,
        err_data_size: usize,
    }
    part fi_cq_err_entry {
        op_context: usize, flags: u64, len: usize, buf: usize, data: u64, tag: u64, olen: usize, err: c_int,
        prov_errno: c_int, err_data: usize, err_data_size: usize,
    }
    whole fi_cq_data_entry { op_context: usize, flags: u64, len: usize, buf: usize, data: u64 }
}

/// A struct of this module with every byte zero.
macro_rules! zeroed {
    ($type:ty) => {
        // SAFETY: it is used only for structs of integers and raw pointers, for which zero is valid.
        unsafe { std::mem::zeroed::<$type>() }
    };
}
pub(crate) use zeroed;
