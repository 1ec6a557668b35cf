//! What people write or save. No path in a configuration is followed.

use ducat_algorand::Keypair;
use ducat_api::amount;
use ducat_files::{Toml, decode};

use crate::{Outcome, sample, why};

pub fn node_config(bytes: &[u8]) -> Outcome {
    let config: ducat_node::Config = Toml(&decode(bytes)?).versioned(ducat_node::config::VERSION)?;
    for mut chain in config.chains {
        chain.nodes.iter_mut().for_each(|node| node.ca_file = None);
        chain.settings.retain(|key, _| !key.ends_with("_file"));
        ducat_chains::connect(&chain).map_err(why)?;
    }
    config.peers.iter().try_for_each(|peer| peer.check())
}

pub fn mirror_config(bytes: &[u8]) -> Outcome {
    Toml(&decode(bytes)?).versioned::<ducat_mirror::Config>(ducat_mirror::config::VERSION).map(drop)
}

/// A reply of `/commit` or of `/validators`, judged with the sample of the other.
pub fn cometbft_commit(bytes: &[u8]) -> Outcome {
    let [commit, validators] = ["commit", "validators"].map(|file| sample("cometbft_commit", file));
    let verify = |commit: &[u8], page: &[u8]| ducat_cometbft::light::verify_files(commit, &[page]);
    let verdict = verify(bytes, &validators).or_else(|_| verify(&commit, bytes)).map_err(why)?;
    verdict.reason.map_or(Ok(()), Err)
}

/// A trust root, a proposal, a public file, an encrypted key, or a secret to import.
pub fn operator_file(bytes: &[u8]) -> Outcome {
    use ducat::probe::{proposal, secret};
    use ducat_node::probe::{encrypted_key, public_file, trust_root};
    let text = decode(bytes)?;
    let refusals = [trust_root, proposal, public_file, encrypted_key, secret].map(|read| read(&text).err());
    refusals.into_iter().collect::<Option<Vec<_>>>().map_or(Ok(()), |all| Err(all.join("; ")))
}

/// An amount, an address, a mnemonic or a seed.
pub fn typed(bytes: &[u8]) -> Outcome {
    let text = decode(bytes)?;
    let mut is_read = Keypair::from_mnemonic(&text).is_ok() || ducat_files::seed(&text).is_some();
    for decimals in [0, 6, 19] {
        if let Ok(units) = amount::parse(&text, decimals) {
            assert_eq!(amount::parse(&amount::format(units, decimals), decimals), Ok(units));
            is_read = true;
        }
    }
    for wallet in ducat_chains::kinds().flat_map(ducat_chains::wallet) {
        if let Ok(account) = wallet.parse(&text) {
            assert!(wallet.format(&account).eq_ignore_ascii_case(text.trim()));
            is_read = true;
        }
    }
    if is_read { Ok(()) } else { Err("it is none of them".into()) }
}
