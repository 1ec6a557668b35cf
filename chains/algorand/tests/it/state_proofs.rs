use ducat_algorand::state_proof::{
    AttestedLogProof, Body, HeaderProof, Message, ProofFault, Reveal, StateProof, TreeHash, TrustRoot,
    falcon, ln_proven_weight, sumhash,
};
use ducat_algorand::{Refusal, Wire, hash};

use crate::certificates::edited;
use crate::data::{APP, Data, flips};

fn recorded() -> (TrustRoot, StateProof) {
    (Data::bundled().trust_root(256), Data::bundled().state_proof(257))
}

fn fault_after(change: impl FnOnce(&mut Body)) -> ProofFault {
    let (root, mut proof) = recorded();
    let mut body = Body::decode(&proof.body).unwrap();
    change(&mut body);
    proof.body = body.encode();
    match root.advance(&proof) {
        Err(Refusal::StateProof(fault)) => fault,
        other => panic!("{other:?}"),
    }
}

fn heaviest(body: &mut Body) -> &mut Reveal {
    body.reveals.get_mut(&0).unwrap()
}

#[test]
fn sumhash_matches_its_published_values() {
    assert!(hex::encode(sumhash(&[])).starts_with("591591c93181f8f90054d138d6fa85b6"));
    assert!(hex::encode(sumhash(&[b"a", b"bc"])).starts_with("a8e9b8259a93b8d2557434905790114a"));
}

#[test]
fn the_integer_logarithm_agrees_with_doubles() {
    let arbitrary = (0..2000u32).map(|at| {
        u64::from_be_bytes(*hash::sha256(&[&at.to_be_bytes()]).first_chunk().unwrap()) >> (at % 56)
    });
    for weight in (4..300).chain(arbitrary.map(|weight| weight.max(4))).chain([u64::MAX]) {
        let proven = (u128::from(weight) * ((1 << 32) * 30 / 100)) >> 32;
        assert_eq!(
            ln_proven_weight(weight),
            Some(((proven as f64).ln() * 65536.0).ceil() as u64),
            "{weight}"
        );
    }
    assert_eq!(ln_proven_weight(3), None);
}

#[test]
fn a_falcon_signature_holds_for_one_message_key_and_encoding() {
    let (_, proof) = recorded();
    let Message { first_round, last_round, headers_root, next_voters_root, next_ln_proven_weight } =
        proof.message;
    let mut message = ducat_algorand::msgpack::MapBuilder::new();
    message.put("f", &first_round).put("l", &last_round).put("b", &headers_root);
    let message = hash::sha256(&[&message
        .put("v", &next_voters_root)
        .put("P", &next_ln_proven_weight)
        .prefixed(b"spm")]);
    let signed = heaviest(&mut Body::decode(&proof.body).unwrap()).slot.signature.clone();
    let (signature, key) = (signed.falcon, signed.key.bytes);
    let holds = |signature: &[u8], key: &[u8], message: &[u8]| {
        falcon::Signature::decode(signature).is_some_and(|signature| signature.verify(key, message))
    };
    assert!(holds(&signature, &key, &message));
    assert!(!holds(&signature, &key, b"another"));
    assert!(
        flips(&signature, 1)
            .take(3)
            .chain(flips(&signature, 29))
            .all(|(_, bad)| !holds(&bad, &key, &message))
    );
    assert!(flips(&key, 61).all(|(_, bad)| !holds(&signature, &bad, &message)));
    for bad in [&[][..], &signature[..2], &signature[..signature.len() - 1], &[&signature[..], &[0]].concat()]
    {
        assert!(!holds(bad, &key, &message));
    }
    assert!(!holds(&signature, &[&key[..], &[0]].concat(), &message) && !holds(&signature, &[], &message));
}

#[test]
fn a_proof_and_its_root_survive_storage() {
    let (root, proof) = recorded();
    assert_eq!(Body::decode(&proof.body).unwrap().encode(), proof.body);
    let all = (root.advance(&proof).unwrap(), proof);
    assert_eq!(all, ducat_codec::decode(&ducat_codec::encode(&all)).unwrap());
    assert_eq!(all, serde_json::from_str(&serde_json::to_string(&all).unwrap()).unwrap());
}

#[test]
fn a_change_to_the_message_or_the_root_is_refused() {
    let (root, proof) = recorded();
    let with_message = |change: fn(&mut Message)| {
        let mut proof = proof.clone();
        change(&mut proof.message);
        root.advance(&proof)
    };
    for refused in [
        with_message(|message| message.headers_root[0] ^= 1),
        with_message(|message| message.next_voters_root[0] ^= 1),
        with_message(|message| message.next_ln_proven_weight -= 1),
        TrustRoot { voters_root: [1; 64], ..root.clone() }.advance(&proof),
        TrustRoot { ln_proven_weight: root.ln_proven_weight - 1, ..root.clone() }.advance(&proof),
        TrustRoot { ln_proven_weight: u64::MAX, ..root.clone() }.advance(&proof),
    ] {
        assert!(matches!(refused, Err(Refusal::StateProof(_))), "{refused:?}");
    }
    for refused in [
        with_message(|message| message.first_round += 1),
        with_message(|message| message.last_round += 256),
        root.advance(&proof).unwrap().0.advance(&proof),
        TrustRoot { interval: 0, ..root.clone() }.advance(&proof),
        TrustRoot { next_round: u64::MAX, ..root.clone() }.advance(&proof),
    ] {
        assert!(matches!(refused, Err(Refusal::OutOfTurn { .. })), "{refused:?}");
    }
    let data = Data::bundled();
    for (round, interval) in [(330, 256), (330, 10), (0, 256), (256, 0), (256, 100)] {
        assert_eq!(
            TrustRoot::from_header(&data.block(round).header, interval),
            Err(Refusal::NoVoters(round))
        );
    }
}

#[test]
fn the_coins_must_be_enough_and_fall_where_they_are_said_to() {
    // The prover flips as few coins as the inequality allows.
    assert!(matches!(
        fault_after(|body| body.coin_positions.truncate(body.coin_positions.len() - 1)),
        ProofFault::TooFewCoins { .. }
    ));
    assert!(matches!(fault_after(|body| body.signed_weight /= 2), ProofFault::TooFewCoins { .. }));
    assert!(matches!(fault_after(|body| *body = Body::default()), ProofFault::TooFewCoins { .. }));
    assert_eq!(fault_after(|body| body.coin_positions.resize(641, 0)), ProofFault::TooMany);
    let changes: [fn(&mut Body); 6] = [
        |body| body.signed_weight += 1,
        |body| body.signed_weight = u64::MAX,
        |body| body.signatures_root[0] ^= 1,
        |body| body.coin_positions[100] ^= 1,
        |body| drop(body.reveals.remove(&0)),
        |body| heaviest(body).slot.weight_before = u64::MAX,
    ];
    for change in changes {
        assert!(matches!(fault_after(change), ProofFault::Coin { .. }));
    }
}

#[test]
fn every_part_of_a_reveal_is_bound() {
    type Change = fn(&mut Body);
    let cases: [(Change, ProofFault); 22] = [
        (|body| heaviest(body).voter.weight = u64::MAX, ProofFault::Voters),
        (|body| heaviest(body).voter.keys.lifetime = 0, ProofFault::Voters),
        (|body| heaviest(body).voter.keys.root[0] ^= 1, ProofFault::Voters),
        (|body| drop(body.reveals.insert(1 << 40, Reveal::default())), ProofFault::Voters),
        (|body| body.voters_opening.siblings[0][0] ^= 1, ProofFault::Voters),
        (|body| body.voters_opening.siblings[0].push(0), ProofFault::Voters),
        (|body| body.voters_opening.siblings.push(vec![0; 64]), ProofFault::Voters),
        (|body| body.voters_opening.depth += 1, ProofFault::Voters),
        (|body| body.voters_opening.depth = u64::MAX, ProofFault::Voters),
        (|body| body.voters_opening.hash.kind = TreeHash::Sha512, ProofFault::Voters),
        (|body| body.salt_version = 1, ProofFault::Signature(0)),
        (|body| heaviest(body).slot.signature.falcon[500] ^= 1, ProofFault::Signature(0)),
        (|body| heaviest(body).slot.signature.key.bytes[500] ^= 1, ProofFault::Signature(0)),
        (|body| heaviest(body).slot.signature = Wire::zero(), ProofFault::Signature(0)),
        (|body| heaviest(body).slot.signature = body.reveals[&1].slot.signature.clone(), ProofFault::Key(0)),
        (|body| heaviest(body).slot.signature.key_index ^= 1, ProofFault::Key(0)),
        (|body| heaviest(body).slot.signature.key_opening.siblings[1][0] ^= 1, ProofFault::Key(0)),
        (|body| heaviest(body).slot.signature.key_opening.depth = 17, ProofFault::Key(0)),
        (|body| heaviest(body).slot.weight_before += 1, ProofFault::Commitment),
        (|body| body.signatures_opening.siblings[0][0] ^= 1, ProofFault::Commitment),
        (|body| body.signatures_opening.depth -= 1, ProofFault::Commitment),
        (|body| body.signatures_opening.hash.kind = TreeHash::Sha256, ProofFault::Commitment),
    ];
    for (at, (change, fault)) in cases.into_iter().enumerate() {
        assert_eq!(fault_after(change), fault, "case {at}");
    }
}

#[test]
fn damaged_bytes_are_refused() {
    let (root, proof) = recorded();
    let cut = (0..proof.body.len()).step_by(997).map(|length| (length, proof.body[..length].to_vec()));
    for (at, body) in flips(&proof.body, 1201).chain(cut).chain([(0, vec![0; 4 << 20])]) {
        assert!(root.advance(&StateProof { body, message: proof.message.clone() }).is_err(), "byte {at}");
    }
}

#[test]
fn only_the_attested_header_and_transaction_pass() {
    let (data, (root, proof)) = (Data::bundled(), recorded());
    let (interval, block) = (root.advance(&proof).unwrap().1, data.block(330));
    let light = HeaderProof::new(&block.header, data.header_path(330));
    let changes: [fn(&mut HeaderProof); 7] = [
        |light| light.block_hash[0] ^= 1,
        |light| light.txn_root_sha256[0] ^= 1,
        |light| light.round += 1,
        |light| light.path.index += 1,
        |light| light.path.siblings[7][0] ^= 1,
        |light| light.path.siblings.truncate(7),
        |light| light.path = Data::bundled().header_path(345),
    ];
    for change in changes {
        let mut bad = light.clone();
        change(&mut bad);
        assert_eq!(bad.verify(&interval), Err(Refusal::NotAttested(bad.round)));
    }
    for round in [0, 256, 513] {
        assert_eq!(
            HeaderProof { round, ..light.clone() }.verify(&interval),
            Err(Refusal::OutsideInterval { round, first: 257, last: 512 })
        );
    }

    let good = AttestedLogProof::new(&block, light.path, 1).unwrap();
    assert_eq!(good.verify(&interval, APP).unwrap().logs.len(), 2);
    assert!(good.verify(&interval, APP + 1).unwrap().logs.is_empty());
    let with_header = |header: ducat_algorand::Header| {
        AttestedLogProof { header: header.bytes().to_vec(), ..good.clone() }.verify(&interval, APP)
    };
    assert_eq!(with_header(edited(&block.header, "ts", &1)), Err(Refusal::NotAttested(330)));
    assert_eq!(with_header(edited(&block.header, "gh", &[1; 32])), Err(Refusal::WrongGenesis(330)));
    for (at, entry) in flips(&good.transaction.entry.0, 3) {
        let mut bad = good.clone();
        bad.transaction.entry.0 = entry;
        assert!(bad.verify(&interval, APP).is_err(), "byte {at}");
    }
}
