//! The app's boxes: their names, their price, and what they hold. `bridge/state.py` defines them.

use ducat_contracts::{
    Account, Anchor, ChainId, Governors, Handover, Hash, Inbound, Lane, LaneState, LaneTerms, Member, Mode,
    Outbound, Place, Rewind, Roster, Route, RouteId, RouteTerms, Scheduled, Trust, Waiting,
};

use crate::fields::Fields;
use crate::logs;

/// The layout that this release reads.
pub(crate) const VERSION: u64 = 1;

/// What the names of all boxes but slots and credits start with.
pub(crate) const STATE: &[u8] = b"s";
/// The governors, the scheduled actions and the list of lanes.
pub const CONFIG: &[u8] = b"sc";
/// The relayers of the current epoch.
pub const ROSTER: &[u8] = b"se";
pub(crate) const ROUTES: &[u8] = b"sr";

pub fn lane(peer: &ChainId) -> Vec<u8> {
    [&b"sl"[..], &peer.0].concat()
}

pub fn route(route: RouteId) -> Vec<u8> {
    [ROUTES, &route.0.to_be_bytes()].concat()
}

/// What the names of a lane's slots start with.
pub(crate) fn slots(source: &ChainId) -> Vec<u8> {
    [&b"w"[..], &source.0].concat()
}

pub fn slot(source: &ChainId, seq: u64) -> Vec<u8> {
    [&slots(source)[..], &seq.to_be_bytes()].concat()
}

pub fn credit(route: RouteId, account: &Account) -> Vec<u8> {
    [&b"c"[..], &route.0.to_be_bytes(), &account.0].concat()
}

/// The minimum balance for a box with this many bytes of name and content, in microALGO.
const fn price(bytes: u64) -> u64 {
    2_500 + 400 * bytes
}

/// The minimum balance of an account, and of each asset that it holds.
pub const HOLDING_PRICE: u64 = 100_000;
pub(crate) const CONFIG_PRICE: u64 = price(2 + 1_328);
pub(crate) const LANE_PRICE: u64 = price(34 + 512);
pub(crate) const ROUTE_PRICE: u64 = price(10 + 208);
pub const SLOT_PRICE: u64 = price(41 + 120);
pub const CREDIT_PRICE: u64 = price(41 + 8);

pub(crate) const fn roster_price(members: usize) -> u64 {
    price(2 + 104 + 40 * members as u64)
}

pub(crate) struct Config {
    /// All ALGO that was paid in for storage.
    pub storage: u64,
    pub nonce: u64,
    pub governors: Governors,
    pub scheduled: Vec<Scheduled>,
    pub peers: Vec<ChainId>,
}

fn pairs(bytes: &[u8]) -> impl Iterator<Item = (Hash, u64)> {
    let mut fields = Fields(bytes);
    std::iter::from_fn(move || fields.array().zip(fields.number()))
}

fn members(bytes: &[u8]) -> Vec<Member> {
    pairs(bytes).map(|(key, weight)| Member { key: Account(key), weight }).collect()
}

pub(crate) fn read_version(config: &[u8]) -> Option<u64> {
    Fields(config).number()
}

pub(crate) fn read_config(bytes: &[u8]) -> Option<Config> {
    let mut fields = Fields(bytes);
    let [_version, storage, nonce, pause_weight, delay] = numbers(&mut fields)?;
    let (guardian, _quorum) = (Account(fields.array()?), fields.number()?);
    let members = members(fields.list(Governors::MAX, 40)?);
    let scheduled = pairs(fields.list(8, 40)?).map(|(action, due)| Scheduled { action, due }).collect();
    let _route_count = fields.number()?;
    let peers = fields.list(8, 32)?.as_chunks().0.iter().copied().map(ChainId).collect();
    let governors = Governors { members, pause_weight, guardian, delay };
    Some(Config { storage, nonce, governors, scheduled, peers })
}

/// The roster, and the commitment of its signers.
pub(crate) fn read_roster(bytes: &[u8]) -> Option<(Roster, Hash)> {
    let mut fields = Fields(bytes);
    let (epoch, signers, _commitment) = (fields.number()?, fields.array()?, fields.bytes(32)?);
    Some((Roster { epoch, beacon: fields.array()?, members: members(fields.0) }, signers))
}

fn numbers<const N: usize>(fields: &mut Fields<'_>) -> Option<[u64; N]> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = fields.number()?;
    }
    Some(numbers)
}

/// The lane as the app sees it at `time`.
pub(crate) fn read_lane(peer: ChainId, bytes: &[u8], time: u64) -> Option<Lane> {
    let mut fields = Fields(bytes);
    let [state, trust_period, slots, waiting, expires, cursor, entry] = numbers(&mut fields)?;
    let head = fields.array()?;
    let committees = Handover { epoch: fields.number()?, signers: fields.array()?, roster: fields.array()? };
    let anchor = Anchor {
        count: fields.number()?,
        head: fields.array()?,
        root: Some(fields.array()?),
        time: fields.number()?,
    };
    let [count, entries] = numbers(&mut fields)?;
    let outbound = Outbound { count, entries, head: fields.array()?, last_sent: fields.number()? };
    let [_last_round, _entry_room] = numbers(&mut fields)?;
    let name = String::from_utf8_lossy(fields.list(32, 1)?).into_owned();
    let (_recovery, postage) = (fields.bytes(32)?, RouteId(fields.number()?));
    let mut place = || Some(Place { count: fields.number()?, head: fields.array()? });
    let (reached, retraced, target) = (place()?, place()?, fields.number()?);
    let undone = Some(fields.array()?).filter(|digest| *digest != [0; 32]);
    let rewind = (reached.count > 0).then_some(Rewind { reached, retraced, target, undone });
    let state = match logs::lane_state(state)? {
        LaneState::Open | LaneState::Paused if time > expires => LaneState::Expired,
        stored => stored,
    };
    let (anchor, waiting) = ((anchor.count > 0).then_some(anchor), waiting.try_into().ok()?);
    let inbound =
        Inbound { trust: Trust::Signers, committees, cursor, entry, head, anchor, expires, waiting, rewind };
    let terms = LaneTerms { trust_period, slots: slots.try_into().ok()?, postage };
    Some(Lane { peer, name, state, terms, outbound, inbound })
}

/// The route's place in the order of opening, and the route as the app sees it at `time`.
pub(crate) fn read_route(id: RouteId, bytes: &[u8], time: u64) -> Option<(u64, Route)> {
    let mut fields = Fields(bytes);
    let (number, peer) = (fields.number()?, ChainId(fields.array()?));
    let [asset, mints, limit, window, minimum, fee, byte_fee, dust, outstanding, owed, step, _counted] =
        numbers(&mut fields)?;
    let paid: [u64; 9] = numbers(&mut fields)?;
    let passed = time.checked_div(window.div_ceil(8))?.saturating_sub(step).min(9);
    let counted = paid.into_iter().skip(passed as usize).fold(0, u64::saturating_add);
    let available = if limit == u64::MAX { limit } else { limit.saturating_sub(counted) };
    let terms = RouteTerms { limit, window, minimum, fee, byte_fee, dust, ..RouteTerms::default() };
    let mode = if mints == 0 { Mode::Lock } else { Mode::Mint };
    Some((number, Route { id, peer, asset, mode, terms, outstanding, owed, available }))
}

pub(crate) fn read_slot(seq: u64, bytes: &[u8]) -> Option<Waiting> {
    let mut fields = Fields(bytes);
    let (route, recipient) = (RouteId(fields.number()?), Account(fields.array()?));
    Some(Waiting {
        seq,
        route,
        recipient,
        remaining: fields.number()?,
        reason: logs::wait_reason(fields.number()?)?,
    })
}
