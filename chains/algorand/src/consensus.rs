//! The consensus versions that this crate can verify, and the parameters that they share.

/// Consensus v42, the newest known.
pub const V42: &str =
    "https://github.com/algorandfoundation/specs/tree/268b63433a907455d439995bf916f6b296018f4f";

/// Versions 39 to 42. Before v39 a state proof does not attest to block hashes.
const KNOWN_VERSIONS: [&str; 4] = [
    "https://github.com/algorandfoundation/specs/tree/925a46433742afb0b51bb939354bd907fa88bf95",
    "https://github.com/algorandfoundation/specs/tree/236dcc18c9c507d794813ab768e467ea42d1b4d9",
    "https://github.com/algorandfoundation/specs/tree/953304de35264fc3ef91bcd05c123242015eeaed",
    V42,
];

/// The expected weight of the committee that certifies a block.
pub(crate) const COMMITTEE_SIZE: u64 = 1500;
/// The weight that the node needs of a certificate.
pub(crate) const CERTIFICATE_THRESHOLD: u64 = 1112;
/// The step of agreement whose votes form the certificate.
pub(crate) const CERTIFY_STEP: u64 = 2;
/// Round r draws its committee with the seed of this many rounds before.
pub(crate) const SEED_LOOKBACK: u64 = 2;
/// Round r draws its committee from the stake and keys of this many rounds before.
pub const BALANCE_LOOKBACK: u64 = 320;
/// The key dilution of an account that registered none.
pub(crate) const DEFAULT_KEY_DILUTION: u64 = 10_000;

/// A block under rules that this build does not know.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("round {round} runs the unknown Algorand consensus version \"{version}\"; upgrade ducat")]
pub struct UnknownVersion {
    pub round: u64,
    pub version: String,
}

/// Whether blocks of this version can be verified.
pub fn is_known(version: &str) -> bool {
    KNOWN_VERSIONS.contains(&version)
}
