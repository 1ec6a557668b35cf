//! Commit certificates and the line of validator sets.

use ducat_pbft::*;
use ed25519_dalek::SigningKey;

const CHAIN: Digest = Digest([7; 32]);

fn secret(seed: u8) -> SigningKey {
    SigningKey::from_bytes(&[seed; 32])
}

/// Validators whose seeds count up from `first`.
fn validators(first: u8, weights: &[u64]) -> Result<Validators, ValidatorsError> {
    let members = (first..).zip(weights).map(|(seed, &weight)| Validator { key: secret(seed).key(), weight });
    members.collect::<Vec<_>>().try_into()
}

fn header(height: u64, epoch: u64, next_validators: Option<Validators>) -> Header {
    let (parent, body, results) = (CHAIN, CHAIN, CHAIN);
    Header { height, epoch, view: 0, time_ms: 1, parent, body, results, checkpoint: vec![], next_validators }
}

fn signed(header: Header, phase: Phase, first: u8, voters: &[usize]) -> CertifiedHeader {
    let ballot = Ballot { height: header.height, view: 0, block: header.digest() };
    let vote = |&voter: &usize| (voter, secret(first + voter as u8).sign(&ballot.message(&CHAIN, phase)));
    CertifiedHeader { header, commit: Certificate { ballot, votes: voters.iter().map(vote).collect() } }
}

fn verdict(certified: &CertifiedHeader) -> Result<u64, Refusal> {
    certified.verify(&CHAIN, &validators(0, &[34, 33, 32, 1]).unwrap(), &Ed25519)
}

fn committed_by(voters: &[usize]) -> CertifiedHeader {
    signed(header(1, 0, None), Phase::Commit, 0, voters)
}

#[test]
fn a_certificate_needs_over_two_thirds_of_the_weight() {
    assert_eq!(verdict(&committed_by(&[0, 1])), Ok(67));
    let refusal = verdict(&committed_by(&[1, 2, 3])).unwrap_err();
    assert_eq!(refusal.to_string(), "the votes weigh 66, and 67 is needed");
}

#[test]
fn a_refusal_names_the_voter() {
    let key = secret(0).key();
    assert_eq!(verdict(&committed_by(&[0, 0])), Err(Refusal::CountedTwice { voter: 0, key }));
    assert_eq!(verdict(&committed_by(&[0, 1, 4])), Err(Refusal::UnknownVoter { voter: 4, validators: 4 }));
    let mut forged = committed_by(&[1, 0]);
    forged.commit.votes[1].1 = Signature([0; 64]);
    assert_eq!(verdict(&forged), Err(Refusal::BadSignature { voter: 0, key }));
}

#[test]
fn votes_count_only_for_their_phase_chain_view_and_header() {
    let is_forged = |verdict| matches!(verdict, Err(Refusal::BadSignature { .. }));
    assert!(is_forged(verdict(&signed(header(1, 0, None), Phase::Prepare, 0, &[0, 1]))));
    let mut certified = committed_by(&[0, 1]);
    assert!(is_forged(certified.verify(&Digest([8; 32]), &validators(0, &[1, 1]).unwrap(), &Ed25519)));
    certified.commit.ballot.view = 1;
    assert!(is_forged(verdict(&certified)));
    certified.header.time_ms = 2;
    assert_eq!(verdict(&certified), Err(Refusal::OtherBlock { height: 1 }));
}

#[test]
fn replaced_validators_cannot_extend_the_chain() {
    let mut epochs = Epochs::new(CHAIN, validators(0, &[1]).unwrap());
    let by_new = signed(header(6, 1, None), Phase::Commit, 9, &[0]);
    assert_eq!(epochs.verify(&by_new, &Ed25519), Err(Refusal::UnknownEpoch { epoch: 1, known: 0 }));

    let change = header(5, 0, Some(validators(9, &[3]).unwrap()));
    assert!(epochs.verify(&signed(change.clone(), Phase::Commit, 9, &[0]), &Ed25519).is_err());
    assert_eq!(epochs.latest(), 0, "new validators cannot appoint themselves");
    epochs.verify(&signed(change, Phase::Commit, 0, &[0]), &Ed25519).unwrap();
    assert_eq!(epochs.verify(&by_new, &Ed25519), Ok(3));

    let mut verify = |height, epoch, first| {
        epochs.verify(&signed(header(height, epoch, None), Phase::Commit, first, &[0]), &Ed25519)
    };
    assert_eq!(verify(4, 0, 0), Ok(1));
    assert_eq!(verify(6, 0, 0), Err(Refusal::OutsideEpoch { height: 6, epoch: 0 }));
    assert_eq!(verify(5, 1, 9), Err(Refusal::OutsideEpoch { height: 5, epoch: 1 }));
    assert!(matches!(verify(6, 1, 0), Err(Refusal::BadSignature { .. })));
}

#[test]
fn unsound_sets_are_refused() {
    assert!(validators(0, &[]).is_err());
    assert!(validators(0, &[1, 0]).is_err());
    assert!(validators(0, &[u64::MAX, 1]).is_err());
    assert!(validators(0, &[1; MAX_VALIDATORS + 1]).is_err());
    let twice = vec![Validator { key: secret(0).key(), weight: 1 }; 2];
    assert!(ducat_codec::decode::<Validators>(&ducat_codec::encode(&twice)).is_err());
}
