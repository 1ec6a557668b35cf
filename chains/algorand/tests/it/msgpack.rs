use ducat_algorand::msgpack::{MapBuilder, Raw, Value};
use ducat_algorand::txn::{ApplyData, decode_group, encode_group};
use ducat_algorand::{Block, ByteStr, DecodeError, Keypair, Transaction, Wire};

use crate::data::{Data, flips};

#[test]
fn every_size_takes_its_shortest_form() {
    let bytes = |length| vec![7u8; length];
    for (value, start) in [
        (Value::Uint(127), "7f"),
        (Value::Uint(128), "cc80"),
        (Value::Uint(256), "cd0100"),
        (Value::Uint(1 << 16), "ce00010000"),
        (Value::Uint(1 << 32), "cf0000000100000000"),
        (Value::Negative(-32), "e0"),
        (Value::Negative(-33), "d0df"),
        (Value::Negative(-129), "d1ff7f"),
        (Value::Negative(i64::MIN), "d38000000000000000"),
        (Value::Str(bytes(31)), "bf07"),
        (Value::Str(bytes(32)), "d92007"),
        (Value::Str(bytes(256)), "da010007"),
        (Value::Bin(bytes(0)), "c400"),
        (Value::Bin(bytes(1 << 16)), "c60001000007"),
        (Value::Array(vec![Value::Nil; 15]), "9fc0"),
        (Value::Array(vec![Value::Bool(true); 16]), "dc0010c3"),
    ] {
        assert!(hex::encode(value.encode()).starts_with(start), "{start}");
        assert_eq!(Value::decode(&value.encode()), Ok(value));
    }
}

#[test]
fn maps_are_sorted_and_drop_zeros() {
    let built =
        MapBuilder::new().put("b", &1).put("aa", &ByteStr::from(b"\xff")).put("z", &0).keep("c", &0).finish();
    assert_eq!(hex::encode(&built), "83a26161a1ffa16201a16300");
    assert_eq!(Raw::parse(&built).unwrap().field::<Vec<u8>>("aa"), Ok(vec![0xff]));
}

#[test]
fn a_loose_encoding_reads_as_the_same_transaction() {
    // Keys out of order, a long integer, a zero spelled out and a nil.
    let loose = hex::decode("84a474797065a3706179a3616d74cf0000000000000005a366656500a46e6f7465c0").unwrap();
    assert_eq!(hex::encode(Transaction::decode(&loose).unwrap().encode()), "82a3616d7405a474797065a3706179");
}

#[test]
fn what_would_change_an_id_is_refused_by_name() {
    let error = |text: &str| Transaction::decode(&hex::decode(text).unwrap()).unwrap_err().to_string();
    assert_eq!(error("81a36e657701"), "unknown field \"new\"");
    assert_eq!(error("82a3616d7401a3616d7402"), "the field \"amt\" is repeated");
    assert_eq!(error("81a3736e64c40100"), "snd: expected 32 bytes, found 1");
    assert_eq!(error("81a3616d74ff"), "amt: expected an unsigned integer");
    assert_eq!(error("8000"), "1 bytes follow the msgpack value");
}

#[test]
fn hostile_sizes_are_refused_without_being_allocated() {
    for huge in ["ddffffffff", "dfffffffff", "c6ffffffff00", "dbffffffff"] {
        assert_eq!(Value::decode(&hex::decode(huge).unwrap()), Err(DecodeError::Truncated));
    }
    let nested = [vec![0x91; 100_000], vec![0xc0]].concat();
    assert_eq!(Value::decode(&nested), Err(DecodeError::TooDeep));
    let empty_inners = [hex::decode("81a2647481a3697478dcffff").unwrap(), vec![0x80; 0xffff]].concat();
    assert_eq!(
        ApplyData::decode(&empty_inners).unwrap_err().to_string(),
        "dt: itx: the list has too many items"
    );
}

#[test]
fn a_group_holds_1_to_16_transactions() {
    let key = Keypair::from_seed([1; 32]);
    let group = vec![key.sign(Transaction::payment(key.address(), key.address(), 1)); 17];
    assert_eq!(decode_group(&encode_group(&group[..16])).unwrap(), group[..16]);
    assert_eq!(decode_group(&encode_group(&group)), Err(DecodeError::TooMany));
    assert_eq!(decode_group(&[]), Err(DecodeError::Truncated));
    for empty in
        [&b"\x80"[..], b"\x82\xa3sig\xc0\xa3txn\xc0", b"\x81\xa3txn\x80", b"\x81\xa3txn\x81\xa3fee\0"]
    {
        assert_eq!(decode_group(empty), Err(DecodeError::MissingField("txn")));
    }
}

#[test]
fn a_damaged_block_is_never_read_as_the_original() {
    let (file, original) = (Data::bundled().block_file(332), Data::bundled().block(332));
    assert!((0..file.len()).all(|length| Block::decode(&file[..length]).is_err()));
    let transactions_end = file.len() - original.certificate.encode().len();
    for (at, damaged) in flips(&file, 1).take(transactions_end - "cert".len() - 1) {
        let Ok(block) = Block::decode(&damaged) else { continue };
        let _ = (block.logs_of(1), block.entries.iter().all(|entry| entry.decode(&block.header).is_ok()));
        assert!(
            block.header.hash != original.header.hash || block.check_transactions().is_err(),
            "byte {at}"
        );
    }
}
