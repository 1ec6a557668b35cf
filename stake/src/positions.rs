use shake::Shake256;
use shake::digest::{ExtendableOutput, Update, XofReader};

use crate::Committee;

/// A committee with its members in a circle: the order of turns among equals, and of resends.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Positions {
    committee: Committee,
    order: Vec<usize>,
}

impl Positions {
    /// Members in order of index, or shuffled by `beacon` so that none can choose its neighbours.
    pub fn new(committee: &Committee, beacon: Option<&[u8]>) -> Self {
        let mut order: Vec<usize> = (0..committee.size()).collect();
        if let Some(beacon) = beacon {
            let mut stream = Shake256::default().chain(b"ducat/shuffle/1").chain(beacon).finalize_xof();
            for last in (1..order.len()).rev() {
                order.swap(last, draw_below(&mut stream, last as u64 + 1) as usize);
            }
        }
        Self { committee: committee.clone(), order }
    }

    pub fn committee(&self) -> &Committee {
        &self.committee
    }

    /// The member at each position.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    /// Once round the circle, beginning with `member`. Empty for a stranger.
    pub fn starting_at(&self, member: usize) -> impl Iterator<Item = usize> + '_ {
        let start = self.order.iter().position(|&other| other == member);
        start.into_iter().flat_map(|start| self.order[start..].iter().chain(&self.order[..start]).copied())
    }
}

/// Uniform in `0..bound`: draws from the uneven top of the range are thrown away.
fn draw_below(stream: &mut impl XofReader, bound: u64) -> u64 {
    loop {
        let mut bytes = [0; 8];
        stream.read(&mut bytes);
        let draw = u64::from_le_bytes(bytes);
        if draw < u64::MAX - u64::MAX % bound {
            return draw % bound;
        }
    }
}
