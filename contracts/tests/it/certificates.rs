use ducat_contracts::{
    BlsKey, BlsSecret, BlsSignature, Certificate, CertificateError, ChainId, Checkpoint, Signer, SignerError,
    SignerSet,
};

pub const CHECKPOINT: Checkpoint = Checkpoint {
    source: ChainId([1; 32]),
    destination: ChainId([2; 32]),
    epoch: 0,
    count: 1,
    head: [3; 32],
    root: [4; 32],
    time: 5,
};

fn secret(index: usize) -> BlsSecret {
    BlsSecret::from_seed(&[index as u8; 32])
}

fn signers(weights: &[u64]) -> Vec<Signer> {
    weights
        .iter()
        .enumerate()
        .map(|(index, &weight)| Signer { key: secret(index).public(), weight })
        .collect()
}

pub fn certify(weights: &[u64], signed: u128) -> Certificate {
    let indices = (0..weights.len()).filter(|index| signed >> index & 1 == 1);
    let shares = indices.map(|index| (index, secret(index).sign(&CHECKPOINT.digest()))).collect();
    Certificate::assemble(CHECKPOINT, signers(weights).try_into().unwrap(), &shares).unwrap()
}

#[test]
fn exactly_the_subsets_over_two_thirds_certify() {
    for weights in [&[40, 30, 20, 10][..], &[1, 1, 1], &[2, 1], &[1], &[u64::MAX - 1, 1]] {
        let total: u128 = weights.iter().map(|weight| u128::from(*weight)).sum();
        for signed in 1..1 << weights.len() {
            let certificate = certify(weights, signed);
            let had: u128 = certificate.signers().map(|index| u128::from(weights[index])).sum();
            assert_eq!(certificate.verify(&certificate.set.commitment()).is_ok(), 3 * had > 2 * total);
        }
    }
}

#[test]
fn every_part_of_a_certificate_is_covered() {
    let good = certify(&[1, 1, 1, 1], 0b0111);
    let (trusted, c) = (good.set.commitment(), CHECKPOINT);
    for checkpoint in [
        Checkpoint { source: c.destination, destination: c.source, ..c },
        Checkpoint { epoch: 1, ..c },
        Checkpoint { count: 2, ..c },
        Checkpoint { head: c.root, ..c },
        Checkpoint { root: c.head, ..c },
        Checkpoint { time: 6, ..c },
    ] {
        assert_eq!(
            Certificate { checkpoint, ..good.clone() }.verify(&trusted),
            Err(CertificateError::Signature)
        );
    }
    for bit in 0..128 {
        assert!(Certificate { signed: good.signed ^ 1 << bit, ..good.clone() }.verify(&trusted).is_err());
    }
    for byte in 0..96 {
        let mut altered = good.clone();
        altered.signature.0[byte] ^= 0x80;
        assert_eq!(altered.verify(&trusted), Err(CertificateError::Signature));
    }
    assert_eq!(certify(&[1, 1, 9, 1], 0b0100).verify(&trusted), Err(CertificateError::OtherSigners));
}

#[test]
fn the_point_at_infinity_is_no_key_and_no_signature() {
    let (mut key, mut signature) = (BlsKey([0; 192]), BlsSignature([0; 96]));
    for flags in [0, 0x40, 0xc0] {
        (key.0[48], signature.0[0]) = (flags, flags);
        assert!(!key.verify(&[0; 32], &signature) && !key.verify_possession(&signature));
        assert_eq!(SignerSet::try_from(vec![Signer { key, weight: 1 }]), Err(SignerError::Key));
    }
}

#[test]
fn a_proof_of_possession_is_of_one_key() {
    assert!(secret(0).public().verify_possession(&secret(0).prove_possession()));
    assert!(!secret(1).public().verify_possession(&secret(0).prove_possession()));
}

#[test]
fn a_bad_set_cannot_be_made_or_decoded() {
    let one = signers(&[1])[0];
    for (members, error) in [
        (Vec::new(), SignerError::Size(0)),
        (vec![one; 101], SignerError::Size(101)),
        (vec![one; 2], SignerError::Repeated(1)),
        (signers(&[1, 0]), SignerError::ZeroWeight(1)),
        (signers(&[u64::MAX, 1]), SignerError::Overflow),
    ] {
        assert!(ducat_codec::decode::<SignerSet>(&ducat_codec::encode(&members)).is_err());
        assert_eq!(SignerSet::try_from(members), Err(error));
    }
}
