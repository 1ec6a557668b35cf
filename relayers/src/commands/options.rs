//! Flags that several of the operator's commands take.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::SystemTime;

use ducat_contracts::{Account, Governors, Hash, Member, Roster, Signer, SignerSet, Validator};
use ducat_node::Config;
use ducat_node::identity::Identity;

use crate::shell::{Failure, Outcome};

#[derive(Clone, clap::Args)]
pub struct ConfigFile {
    /// The node's configuration
    #[arg(
        long = "config",
        id = "config",
        env = "DUCAT_CONFIG",
        default_value = "ducat.toml",
        value_name = "FILE"
    )]
    pub path: PathBuf,
}

impl ConfigFile {
    pub fn load(&self) -> Outcome<Config> {
        if self.path.as_os_str() == "ducat.toml" && !self.path.exists() {
            return Err(Failure::usage("there is no ducat.toml here; give --config, or run `ducat init`"));
        }
        Ok(Config::load(&self.path)?)
    }

    /// For commands that ask the chains' nodes.
    pub fn load_with_chains(&self) -> Outcome<Config> {
        let config = self.load()?;
        if config.is_observer() {
            return Err(Failure::usage(
                "an observer has no chain node to ask; give a configuration with [[chains]]",
            ));
        }
        Ok(config)
    }
}

/// The wall clock, in Unix seconds.
pub fn now() -> u64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// A length of time, written as `90s`, `30m`, `1d12h` or plain seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seconds(pub u64);

const UNITS: [(char, u64); 4] = [('d', 86_400), ('h', 3600), ('m', 60), ('s', 1)];

impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = || {
            let mut total = None;
            for part in text.trim().split_inclusive(char::is_alphabetic) {
                let (number, size) =
                    UNITS.iter().find_map(|(unit, size)| Some((part.strip_suffix(*unit)?, *size)))?;
                total = Some(
                    number.trim().parse::<u64>().ok()?.checked_mul(size)?.checked_add(total.unwrap_or(0))?,
                );
            }
            total
        };
        text.trim().parse().ok().or_else(parts).map(Self).ok_or("expected a time such as 90s, 30m, 12h or 7d")
    }
}

impl Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut left = self.0;
        for (unit, size) in UNITS {
            if left >= size || (self.0, size) == (0, 1) {
                write!(f, "{}{unit}", left / size)?;
            }
            left %= size;
        }
        Ok(())
    }
}

/// A public file with a weight, written as `FILE=40`, or as `FILE` for a weight of 1.
#[derive(Clone, Debug)]
pub struct Weighted {
    path: PathBuf,
    weight: u64,
}

impl FromStr for Weighted {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (path, weight) = text.rsplit_once('=').unwrap_or((text, "1"));
        let weight = weight.trim().parse().ok().filter(|weight| *weight > 0);
        Ok(Self {
            path: path.into(),
            weight: weight.ok_or("expected FILE=WEIGHT, with a whole weight of at least 1")?,
        })
    }
}

/// Holders of keys, whose proofs of possession were checked.
pub struct Team(pub Vec<(Identity, u64)>);

impl Team {
    /// `flag` gave the list, of which the contract takes at most `most`.
    pub fn read(flag: &str, list: &[Weighted], most: usize) -> Outcome<Self> {
        if list.len() > most {
            return Err(Failure::usage(format!(
                "{flag} is given {} times, and {most} is the most",
                list.len()
            )));
        }
        let (mut team, mut seen, mut total) = (Vec::new(), BTreeSet::new(), 0u64);
        for Weighted { path, weight } in list {
            let identity = Identity::read(path)?;
            if !seen.insert(identity.key) {
                return Err(Failure::usage(format!("{flag}: the key of {} is given twice", path.display())));
            }
            let too_heavy = || Failure::usage(format!("{flag}: the weights add up to more than 64 bits"));
            total = total.checked_add(*weight).ok_or_else(too_heavy)?;
            team.push((identity, *weight));
        }
        Ok(Self(team))
    }

    pub fn relayers(list: &[Weighted]) -> Outcome<Self> {
        Self::read("--relayer", list, Roster::MAX)
    }

    pub fn members(&self) -> Vec<Member> {
        self.0.iter().map(|(identity, weight)| Member { key: identity.key, weight: *weight }).collect()
    }

    pub fn validators(&self) -> Vec<Validator> {
        let validator = |&(Identity { key, checkpoint_key, possession, .. }, weight): &(Identity, u64)| {
            Validator { key, weight, checkpoint_key, possession }
        };
        self.0.iter().map(validator).collect()
    }

    /// Their commitment as a set of signers.
    pub fn signers(&self) -> Outcome<Hash> {
        let signers =
            self.0.iter().map(|(identity, weight)| Signer { key: identity.checkpoint_key, weight: *weight });
        Ok(SignerSet::try_from(signers.collect::<Vec<_>>()).map_err(Failure::usage)?.commitment())
    }
}

/// The least weight above two thirds.
pub fn quorum(members: &[Member]) -> u64 {
    let total = members.iter().map(|member| member.weight).fold(0, u64::saturating_add);
    total - total.saturating_sub(1) / 3
}

#[derive(clap::Args)]
pub struct GovernorFlags {
    /// A governor's public file. Repeat it for each
    #[arg(long, value_name = "FILE[=WEIGHT]", required = true)]
    governor: Vec<Weighted>,
    /// The weight that can pause a lane [default: the lightest governor's]
    #[arg(long, value_name = "WEIGHT")]
    pause_weight: Option<u64>,
    /// The public file of a key that can pause alone, and do nothing else
    #[arg(long, value_name = "FILE")]
    guardian: Option<PathBuf>,
    /// How long a recovery, an upgrade or a change of governors is public before it is done
    #[arg(long, value_name = "TIME", default_value = "2d")]
    delay: Seconds,
}

impl GovernorFlags {
    /// The governors, and the files that they came from.
    pub fn read(&self) -> Outcome<(Governors, Team)> {
        let mut team = Team::read("--governor", &self.governor, Governors::MAX)?;
        let members = team.members();
        let lightest = members.iter().map(|member| member.weight).min();
        let (pause_weight, quorum) = (self.pause_weight.or(lightest).unwrap_or(1), quorum(&members));
        if !(1..=quorum).contains(&pause_weight) {
            return Err(Failure::usage(format!(
                "--pause-weight must be from 1 to the quorum, which is {quorum}"
            )));
        }
        let named = self.guardian.as_deref().map(Identity::read).transpose()?;
        let guardian = named.as_ref().map_or(Account::ZERO, |guardian| guardian.key);
        team.0.extend(named.map(|guardian| (guardian, 0)));
        Ok((Governors { members, pause_weight, guardian, delay: self.delay.0 }, team))
    }
}

#[cfg(test)]
mod tests {
    use super::Seconds;

    #[test]
    fn times_read_back_and_doubtful_ones_are_refused() {
        for (text, seconds) in [("0s", 0), ("1m30s", 90), ("1d12h", 129_600), ("30d", 2_592_000)] {
            assert_eq!((text.parse(), Seconds(seconds).to_string()), (Ok(Seconds(seconds)), text.into()));
        }
        assert_eq!(" 90 ".parse(), Ok(Seconds(90)));
        for text in ["", "d", "1M", "5ms", "1h30", "1.5h", "-1s", "999999999999999999d"] {
            assert!(text.parse::<Seconds>().is_err(), "{text}");
        }
    }
}
