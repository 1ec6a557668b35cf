//! Who a peer is, and whom it may send this node to.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};

use ducat_core::causal::Address;
use serde::{Deserialize, Serialize};

/// The address that a member's packets come from, with the port that it listens on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Peer(pub SocketAddr);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scope {
    /// No member can be there. These include link-local addresses, and the clouds' metadata services.
    Nowhere,
    Machine,
    Site,
    World,
}

impl Peer {
    pub fn new(ip: IpAddr, port: u16) -> Self {
        Self(SocketAddr::new(ip.to_canonical(), port))
    }

    fn scope(self) -> Scope {
        match self.0.ip() {
            ip if ip != ip.to_canonical() || ip.is_multicast() || self.0.port() == 0 => Scope::Nowhere,
            ip if ip.is_loopback() => Scope::Machine,
            IpAddr::V4(ip) => match ip.octets() {
                [0 | 240.., ..]
                | [169, 254, ..]
                | [192, 0, 0, _]
                | [100, 100, 100, 200]
                | [168, 63, 129, 16] => Scope::Nowhere,
                [10, ..] | [172, 16..32, ..] | [192, 168, ..] | [100, 64..128, ..] => Scope::Site,
                _ => Scope::World,
            },
            IpAddr::V6(ip) if ip.segments()[..2] == [0xfd00, 0xec2] => Scope::Nowhere,
            IpAddr::V6(ip) if ip.is_unique_local() => Scope::Site,
            IpAddr::V6(ip) if ip.segments()[0] >> 13 == 1 => Scope::World,
            IpAddr::V6(_) => Scope::Nowhere,
        }
    }

    /// A stranger must not make a node dial into its own machine or site.
    pub(crate) fn may_name(self, other: Self) -> bool {
        other.scope() != Scope::Nowhere && other.scope() >= self.scope()
    }
}

impl Address for Peer {
    fn group(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        match (self.scope(), self.0.ip()) {
            (Scope::Machine, _) => self.0.hash(&mut hasher),
            (Scope::Site, ip) => ip.hash(&mut hasher),
            (_, IpAddr::V4(ip)) => ip.octets()[..3].hash(&mut hasher),
            (_, IpAddr::V6(ip)) => ip.octets()[..6].hash(&mut hasher),
        }
        hasher.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(text: &str) -> Peer {
        Peer(text.parse().unwrap())
    }

    #[test]
    fn a_peer_names_nothing_nearer_than_itself() {
        let [machine, site, world] = ["127.0.0.1:1", "10.0.0.1:1", "203.0.113.1:1"].map(peer);
        assert!(machine.may_name(machine) && site.may_name(world) && world.may_name(peer("[2001:db8::1]:1")));
        assert!(!world.may_name(site) && !world.may_name(machine) && !site.may_name(machine));
        for nowhere in
            ["169.254.0.1:80", "0.0.0.0:1", "[::]:1", "[::ffff:10.0.0.1]:1", "[fe80::1]:1", "224.0.0.1:1"]
        {
            assert!(!machine.may_name(peer(nowhere)), "{nowhere}");
        }
    }

    #[test]
    fn a_public_subnet_is_one_group() {
        let same = |a, b| peer(a).group() == peer(b).group();
        assert!(same("203.0.113.1:1", "203.0.113.2:2") && same("[2001:db8:0:1::]:1", "[2001:db8:0:2::]:1"));
        assert!(!same("203.0.113.1:1", "198.51.100.1:1") && !same("10.0.0.1:1", "10.0.0.2:1"));
    }
}
