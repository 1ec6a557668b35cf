use bytes::Bytes;
use ducat_cometbft::app::Retention;
use ducat_contracts::{Action, BlsSecret, BlsSignature, Checkpoint, Member, Signer, SignerSet};
use ducat_ledger::validator;

use crate::cluster::{Cluster, FIRST, PEERS, Powers};
use crate::forge::key;

fn commitment(members: &[(u8, u64)]) -> [u8; 32] {
    let signer = |&(seed, weight)| Signer { key: validator(&[seed; 32], weight).checkpoint_key, weight };
    SignerSet::try_from(members.iter().map(signer).collect::<Vec<_>>()).unwrap().commitment()
}

/// A chain whose last block sent one message.
fn after_a_message() -> Cluster {
    let mut cluster = Cluster::new(4, Retention::default());
    let message = cluster.message(PEERS[0]);
    cluster.step(vec![message]);
    cluster
}

fn altered(bytes: &Bytes, at: usize) -> Bytes {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1;
    bytes.into()
}

/// The extension with another key's signature, which is a good curve point, in place of its last.
fn with_signature_of(extension: &Bytes, other: &Bytes) -> Bytes {
    [&extension[..extension.len() - 96], &other[other.len() - 96..]].concat().into()
}

#[test]
fn a_message_is_certified_two_blocks_on_and_then_the_chain_idles() {
    let mut cluster = after_a_message();
    // One block for the shares, one for the certificate, and one whose header proves it.
    assert_eq!(cluster.settle(), 3);
    let certificate = cluster.certificate(PEERS[0], 0).unwrap();
    assert_eq!((certificate.verify(&commitment(&FIRST)), certificate.checkpoint.count), (Ok(()), 1));
    assert!(cluster.extension(0).is_empty() && cluster.certificate(PEERS[1], 0).is_none());
}

#[test]
fn certificates_keep_up_with_a_message_in_every_block() {
    let mut cluster = after_a_message();
    for sent in 2..6 {
        let messages = PEERS.map(|peer| cluster.message(peer));
        cluster.step(messages.into());
        let certified =
            cluster.certificate(PEERS[0], 0).map_or(0, |certificate| certificate.checkpoint.count);
        assert_eq!(certified, sent - 2);
    }
}

#[test]
fn a_vote_counts_only_with_its_own_share_of_all_that_waits() {
    let mut cluster = after_a_message();
    let (own, other) = (cluster.extension(2), cluster.extension(3));
    assert!(cluster.counts_vote(2, own.clone()));
    let padded = [&own[..], &[0]].concat().into();
    for bad in [Bytes::new(), other.clone(), padded, own.slice(..50), altered(&own, 0), altered(&own, 100)] {
        assert!(!cluster.counts_vote(2, bad));
    }
    assert!(!cluster.counts_vote(77, other));
    let message = cluster.message(PEERS[1]);
    cluster.step(vec![message]);
    assert!(!cluster.counts_vote(2, own));
}

#[test]
fn a_late_vote_with_a_bad_share_does_not_spoil_the_certificate() {
    let mut cluster = after_a_message();
    cluster.step(Vec::new());
    let good = cluster.extensions.clone();
    // Without the heaviest validator's share there is no quorum, and nothing is proposed.
    cluster.extensions.insert(0, with_signature_of(&good[&0], &good[&1]));
    assert_eq!(cluster.propose(Vec::new(), 1 << 20), Vec::<Bytes>::new());

    cluster.extensions = good.clone();
    cluster.extensions.insert(2, with_signature_of(&good[&2], &good[&1]));
    cluster.extensions.insert(3, Bytes::from_static(b"\x01\xff\xff\xff\xff\x0f"));
    cluster.extensions.insert(77, good[&3].clone());
    cluster.step(Vec::new());
    let certificate = cluster.certificate(PEERS[0], 0).unwrap();
    assert_eq!((certificate.verify(&commitment(&FIRST)), certificate.signed), (Ok(()), 0b0011));
}

#[test]
fn a_proposal_with_a_false_or_misplaced_certificate_is_refused() {
    let mut cluster = after_a_message();
    cluster.step(Vec::new());
    let message = cluster.message(PEERS[0]);
    let [certificates, _] = <[_; 2]>::try_from(cluster.propose(vec![message.clone()], 1 << 20)).unwrap();
    assert!(cluster.accepts(&[certificates.clone(), message.clone()]));
    assert!(!cluster.accepts(&[message.clone(), certificates.clone()]));
    for at in (15..certificates.len()).step_by(7) {
        assert!(!cluster.accepts(&[altered(&certificates, at)]), "byte {at}");
    }
    let twice = [&certificates[..15], &[2], &certificates[16..], &certificates[16..]].concat();
    assert!(!cluster.accepts(&[twice.into()]));
    // One that came through the mempool is not proposed, and a block that is full drops users first.
    assert_eq!(
        cluster.propose(vec![certificates.clone(), message], 400),
        std::slice::from_ref(&certificates)
    );

    // An ordinary certificate may be left for the next proposer, but cannot be brought twice.
    cluster.decide(Vec::new());
    assert_eq!(cluster.settle(), 2);
    assert!(cluster.certificate(PEERS[0], 0).is_some() && !cluster.accepts(&[certificates]));
}

#[test]
fn a_block_that_leaves_out_a_handover_is_refused_and_the_signers_stay_until_it_is_in() {
    let next = [(1, 5), (4, 9)];
    let mut cluster = Cluster::new(5, Retention::default());
    let change = cluster.appoint(&next);
    cluster.step(vec![change]);
    cluster.step(Vec::new());
    assert_eq!(cluster.validators[1], Powers::from(FIRST));

    let [both] = <[_; 1]>::try_from(cluster.propose(Vec::new(), 1 << 20)).unwrap();
    let one_lane = [&both[..15], &[1], &both[16..16 + (both.len() - 16) / 2]].concat();
    assert!(!cluster.accepts(&[]) && !cluster.accepts(&[one_lane.into()]));
    cluster.decide(vec![both]);
    assert_eq!(cluster.validators[1], Powers::from(next));
    for peer in PEERS {
        assert_eq!(cluster.certificate(peer, 0).unwrap().verify(&commitment(&FIRST)), Ok(()));
    }
}

#[test]
fn changes_in_consecutive_blocks_are_each_certified_by_their_own_signers() {
    let terms: [&[(u8, u64)]; 4] = [&FIRST, &[(4, 1)], &[(0, 3), (5, 3)], &[(0, 9), (5, 1)]];
    let mut cluster = Cluster::new(6, Retention::default());
    for term in &terms[1..] {
        let block = vec![cluster.message(PEERS[0]), cluster.appoint(term)];
        cluster.step(block);
    }
    let members = vec![Member { key: (&key(60)).into(), weight: 1 }];
    let block = vec![cluster.govern(Action::SetRelayers { members, signers: [0; 32] })];
    cluster.step(block);
    let message = cluster.message(PEERS[0]);
    cluster.step(vec![message]);

    // A proposer that brings no certificate unless its block would be refused.
    for _ in 0..14 {
        let block = if cluster.accepts(&[]) { Vec::new() } else { cluster.propose(Vec::new(), 1 << 20) };
        cluster.decide(block);
    }
    assert!(cluster.certificate(PEERS[0], 6).is_some() && cluster.certificate(PEERS[0], 7).is_none());
    cluster.settle();
    for (seq, epoch) in [0, 0, 1, 1, 2, 2, 3, 4].into_iter().enumerate() {
        let certificate = cluster.certificate(PEERS[0], seq as u64).unwrap();
        let verdict = certificate.verify(&commitment(terms[epoch.min(3)]));
        assert_eq!((certificate.checkpoint.epoch, verdict), (epoch as u64, Ok(())));
    }
    assert_eq!(cluster.validators[0], terms[3].iter().copied().collect());
}

#[test]
fn validators_who_have_left_certify_nothing() {
    let mut cluster = Cluster::new(5, Retention::default());
    let change = cluster.appoint(&[(4, 1)]);
    cluster.step(vec![change]);
    cluster.settle();
    let message = cluster.message(PEERS[0]);
    cluster.step(vec![message]);

    let handover = cluster.certificate(PEERS[0], 0).unwrap().checkpoint;
    let signed_by = |epoch, seeds: &[u8]| {
        let checkpoint = Checkpoint { count: 2, epoch, ..handover };
        let shares: Vec<_> =
            seeds.iter().map(|seed| BlsSecret::from_seed(&[*seed; 32]).sign(&checkpoint.digest())).collect();
        let aggregate = (checkpoint, (1u128 << seeds.len()) - 1, BlsSignature::aggregate(&shares).unwrap());
        [Bytes::from(ducat_codec::encode_after(b"\xffcertificates/1", &vec![aggregate]))]
    };
    assert!(!cluster.accepts(&signed_by(0, &[0, 1, 2, 3])));
    assert!(cluster.accepts(&signed_by(1, &[4])));
}
