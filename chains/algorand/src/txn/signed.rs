use super::{MAX_GROUP_SIZE, Transaction};
use crate::hash::sha512_256;
use crate::msgpack::{DecodeError, Opaque, Raw, Wire, record};
use crate::{Address, Keypair, TxId, ed25519};

record! {
    /// A transaction and its authorization. At most one kind of signature is set.
    pub struct SignedTransaction {
        txn: Transaction = "txn",
        sig: Option<[u8; 64]> = "sig",
        msig: Option<Multisig> = "msig",
        lsig: Option<LogicSig> = "lsig",
        /// The signature of a Falcon account, which is carried and not checked.
        pqsig: Opaque = "pqsig",
        /// Who signed, if the sender was rekeyed.
        auth_address: Address = "sgnr",
    }

    /// The keys of a multisig account, with the signatures gathered so far.
    pub struct Multisig {
        version: u64 = "v",
        threshold: u64 = "thr",
        subsigs: Vec<Subsig> = "subsig",
    }

    /// One key of a multisig account.
    pub struct Subsig {
        key: [u8; 32] = "pk",
        sig: Option<[u8; 64]> = "s",
    }

    /// A program that approves a transaction: for its own account, or for one that signed the program.
    pub struct LogicSig {
        program: Vec<u8> = "l",
        args: Vec<Vec<u8>> = "arg",
        sig: Option<[u8; 64]> = "sig",
        msig: Option<Multisig> = "msig",
        /// A multisig delegation that also names the account, as consensus v41 and later require.
        lmsig: Option<Multisig> = "lmsig",
        pqsig: Opaque = "pqsig",
    }
}

impl SignedTransaction {
    /// A transaction with no signature, as inner transactions and simulations have.
    pub fn unsigned(txn: Transaction) -> Self {
        Self { txn, ..Self::default() }
    }

    /// A transaction with no signature yet, which `signer` is to authorize.
    pub fn authorized_by(txn: Transaction, signer: Address) -> Self {
        let auth_address = if signer == txn.sender { Address::ZERO } else { signer };
        Self { auth_address, ..Self::unsigned(txn) }
    }

    /// A transaction approved by the program whose account sends it, or to which the sender was rekeyed.
    pub fn by_program(txn: Transaction, program: Vec<u8>, args: Vec<Vec<u8>>) -> Self {
        let unsigned = Self::authorized_by(txn, Address::of_program(&program));
        Self { lsig: Some(LogicSig { program, args, ..LogicSig::default() }), ..unsigned }
    }

    /// The transaction's id, which no signature affects.
    pub fn id(&self) -> TxId {
        self.txn.id()
    }

    /// The account whose signature this claims to carry.
    pub fn authorizer(&self) -> Address {
        if self.auth_address.is_zero() { self.txn.sender } else { self.auth_address }
    }

    /// Whether there is exactly one Ed25519, multisig or logic signature, and it is the authorizer's.
    /// This neither runs a logic signature nor knows whom the sender is rekeyed to.
    pub fn signature_is_valid(&self) -> bool {
        let signer = self.authorizer();
        self.pqsig.is_zero()
            && match (&self.sig, &self.msig, &self.lsig) {
                (Some(sig), None, None) => ed25519::verify(&signer.0, &self.txn.bytes_to_sign(), sig),
                (None, Some(msig), None) => msig.verify(&signer, &self.txn.bytes_to_sign()),
                (None, None, Some(lsig)) => lsig.speaks_for(&signer),
                _ => false,
            }
    }
}

impl Multisig {
    /// An account that any `threshold` of `keys` control. Their order is part of the address.
    pub fn new(threshold: u8, keys: &[Address]) -> Self {
        let subsigs = keys.iter().map(|key| Subsig { key: key.0, sig: None }).collect();
        Self { version: 1, threshold: threshold.into(), subsigs }
    }

    /// The account's address.
    pub fn address(&self) -> Address {
        let keys: Vec<u8> = self.subsigs.iter().flat_map(|subsig| subsig.key).collect();
        Address(sha512_256(&[b"MultisigAddr", &[self.version as u8, self.threshold as u8], &keys]))
    }

    /// Adds `key`'s signature on `message`, and returns whether the key is a member.
    pub fn sign(&mut self, key: &Keypair, message: &[u8]) -> bool {
        let mut member = false;
        for subsig in self.subsigs.iter_mut().filter(|subsig| subsig.key == key.address().0) {
            subsig.sig = Some(key.sign_bytes(message));
            member = true;
        }
        member
    }

    /// Whether this is `account`, enough members signed `message`, and no signature is wrong.
    pub fn verify(&self, account: &Address, message: &[u8]) -> bool {
        let signed = || self.subsigs.iter().filter_map(|subsig| Some((subsig.key, subsig.sig?)));
        self.version == 1
            && self.subsigs.len() <= 255
            && (1..=signed().count() as u64).contains(&self.threshold)
            && self.address() == *account
            && signed().all(|(key, sig)| ed25519::verify(&key, message, &sig))
    }
}

impl LogicSig {
    /// Whether `account` is the program's own, or delegated to it in a way that current consensus accepts.
    fn speaks_for(&self, account: &Address) -> bool {
        let program = self.program.as_slice();
        !program.is_empty()
            && self.pqsig.is_zero()
            && match (&self.sig, &self.msig, &self.lmsig) {
                (None, None, None) => Address::of_program(program) == *account,
                (Some(sig), None, None) => ed25519::verify(&account.0, &[b"Program", program].concat(), sig),
                (None, None, Some(msig)) => {
                    msig.verify(account, &[&b"MsigProgram"[..], &account.0, program].concat())
                }
                _ => false,
            }
    }
}

/// A group as the node takes it: the encodings one after another.
pub fn encode_group(group: &[SignedTransaction]) -> Vec<u8> {
    group.iter().flat_map(Wire::encode).collect()
}

/// Reads what [`encode_group`] writes: from 1 to 16 transactions.
pub fn decode_group(mut bytes: &[u8]) -> Result<Vec<SignedTransaction>, DecodeError> {
    let mut group = Vec::new();
    while group.len() < MAX_GROUP_SIZE {
        let signed = SignedTransaction::read(Raw::split_off(&mut bytes)?)?;
        // An empty one is left out when it is written, so it counts as missing.
        if signed.txn.is_zero() {
            return Err(DecodeError::MissingField("txn"));
        }
        group.push(signed);
        if bytes.is_empty() {
            return Ok(group);
        }
    }
    Err(DecodeError::TooMany)
}
