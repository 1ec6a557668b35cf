use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::etcd::proto::KeyValue;

const SMALL: Limits = Limits { width: 2, bytes: 1000 };

fn scope() -> Scope {
    Scope::new("test", &["k".into()])
}

fn following() -> Cursor {
    Cursor { phase: Phase::Following, next: Position::at(1), ..Cursor::default() }
}

fn puts(keys: &[&'static str]) -> Entry {
    Entry::Changes {
        seen: Position::default(),
        changes: keys.iter().map(|key| Change::put(*key, "v")).collect(),
    }
}

fn pair(key: &'static str, value: &'static str, modified: u64) -> KeyValue {
    KeyValue { key: key.into(), value: value.into(), modified }
}

fn always(keys: &[&'static str]) -> Vec<Write> {
    keys.iter().map(|key| Write::Always(Change::put(*key, "v"))).collect()
}

#[test]
fn the_scope_merges_prefixes_and_leaves_out_cursors() {
    assert_eq!(Scope::new("n", &["b".into(), "ab".into(), "a".into()]).spans, ["a", "b"].map(Span::prefix));
    let all = Scope::new("n", &[String::new()]);
    assert!(all.contains(&[0]) && all.contains(&[255; 9]) && all.contains(b"__ducat_mirror0"));
    assert!(!all.contains(&all.cursor_key));
    assert!(Scope::new("n", &["__ducat_mirror/x".into()]).spans.is_empty());
}

#[test]
fn a_transaction_that_fits_alone_is_never_split() {
    let plan = Plan::new(following()).follow(&[puts(&["a", "b"]), puts(&["c", "d", "e"])], None, SMALL);
    assert_eq!((plan.writes, plan.cursor.next), (always(&["a", "b"]), Position::at(2)));
}

#[test]
fn a_larger_one_goes_in_parts_that_the_cursor_counts() {
    let entries = [puts(&["a", "b", "c", "d", "e"])];
    let first = Plan::new(following()).follow(&entries, None, SMALL);
    assert_eq!((first.writes.len(), first.cursor.next), (4, Position { revision: 1, change: 4 }));
    let second = Plan::new(first.cursor).follow(&entries, None, SMALL);
    assert_eq!((second.writes, second.cursor.next), (always(&["e"]), Position::at(2)));
}

#[test]
fn a_key_written_twice_takes_its_last_place() {
    let plan = Plan::new(following()).follow(&[puts(&["a", "b"]), puts(&["a"])], None, SMALL);
    assert_eq!(plan.writes, always(&["b", "a"]));
}

#[test]
fn an_entry_too_long_for_the_link_causes_a_snapshot_after_what_precedes_it() {
    let long =
        Entry::Changes { seen: Position::default(), changes: vec![Change::put("k", vec![0; 4 << 20])] };
    let entries = [puts(&["a"]), decode("it", &long.to_bytes()).unwrap()];
    let first = Plan::new(following()).follow(&entries, None, SMALL);
    assert_eq!((first.writes, &first.cursor.phase), (always(&["a"]), &Phase::Following));
    assert_eq!(Plan::new(first.cursor).follow(&entries[1..], None, SMALL).cursor.phase, Phase::Waiting);
}

#[test]
fn a_newer_format_is_refused_by_name() {
    assert!(decode::<Cursor>("the cursor", &[2, 0]).unwrap_err().to_string().contains("it has version 2"));
}

#[test]
fn a_page_clears_the_gaps_between_its_keys() {
    let span = Span::prefix("k");
    let page = Page::cut(1, 9, &span, vec![pair("k", "v", 2), pair("k5", "v", 3)], 2);
    let plan = Plan::new(following()).replace(&span, &page, &[pair("k5", "v", 7)]);
    let clear = |start: &'static str, end: &'static str| {
        Write::Clear(Span { start: start.into(), end: Some(end.into()) })
    };
    let kept = Write::IfMoved(Change::put("k5", "v"), 7);
    assert_eq!(
        plan.writes,
        [Write::Always(Change::put("k", "v")), clear("k\0", "k5"), kept, clear("k5\0", "l")]
    );
}

#[test]
fn a_merge_takes_news_unless_the_key_changed_here_too() {
    let theirs = vec![pair("k1", "old", 4), pair("k2", "new", 5), pair("k3", "new", 6), pair("k4", "new", 7)];
    let page = Page::cut(1, 9, &Span::prefix("k"), theirs, 4);
    let cursor = Cursor { news_from: 5, seen: Position::at(20), ..following() };
    let plan = Plan::new(cursor).merge(&page, &[pair("k2", "old", 19), pair("k3", "mine", 20)]);
    assert_eq!(plan.writes, ["k2", "k4"].map(|key| Write::IfUntouched(Change::put(key, "new"))));
    assert_eq!(plan.conflicts, ["k3"]);
}

/// A model of one site: etcd, a mirror that reads it, and a transaction that is planned but not committed.
struct Site {
    data: BTreeMap<Bytes, (Bytes, u64)>,
    entries: Vec<Entry>,
    reader: Reader,
    journal: Journal,
    planned: Option<Plan>,
}

impl Site {
    fn new(role: Role) -> Self {
        let reader = Reader { scope: scope(), role, cursor: Some(following()) };
        Self {
            data: BTreeMap::new(),
            entries: Vec::new(),
            reader,
            journal: Journal::default(),
            planned: None,
        }
    }

    fn commit(&mut self, mut changes: Vec<Change>) {
        let number = self.entries.len() as u64 + 1;
        changes.retain(|change| match &change.value {
            Some(value) => {
                self.data.insert(change.key.clone(), (value.clone(), number));
                true
            }
            None => self.data.remove(&change.key).is_some(),
        });
        let revision = Revision { number, changes };
        self.journal.record(&scope(), &revision).unwrap();
        self.entries.push(self.reader.read(revision).unwrap().0);
    }

    /// Plans from the first `arrived` entries, or commits the plan. False if there was nothing to do.
    fn step(&mut self, arrived: &[Entry]) -> bool {
        let Some(plan) = self.planned.take() else {
            let cursor =
                Cursor { planned_at: self.entries.len() as u64, ..self.reader.cursor.clone().unwrap() };
            let pending = arrived.get(cursor.next.revision as usize - 1..).unwrap_or_default();
            let journal = (self.reader.role == Role::Preferred).then_some(&self.journal);
            if !pending.iter().all(Entry::is_idle)
                || journal.is_some_and(|journal| !journal.revived.is_empty())
            {
                self.planned = Some(Plan::new(cursor).follow(pending, journal, SMALL));
            }
            return self.planned.is_some();
        };
        let untouched = |key: &Bytes| self.data.get(key).is_none_or(|(_, at)| *at <= plan.cursor.planned_at);
        let changes = plan.writes.iter().filter_map(|write| match write {
            Write::IfUntouched(change) => untouched(&change.key).then(|| change.clone()),
            Write::Always(change) => Some(change.clone()),
            other => panic!("{other:?} belongs to a snapshot"),
        });
        let cursor = Change::put(scope().cursor_key, encode(&plan.cursor));
        self.commit(changes.chain([cursor]).collect());
        assert!(self.entries.last().unwrap().is_idle(), "an echo");
        true
    }

    fn values(&self) -> Vec<(&Bytes, &Bytes)> {
        self.data
            .iter()
            .filter(|(key, _)| scope().contains(key))
            .map(|(key, (value, _))| (key, value))
            .collect()
    }
}

fn settle(preferred: &mut Site, yielding: &mut Site) {
    let quiet = (0..1000).any(|_| !(preferred.step(&yielding.entries) | yielding.step(&preferred.entries)));
    assert!(quiet, "the sites never fall silent");
}

#[test]
fn the_preferred_write_wins_only_when_concurrent() {
    let (mut preferred, mut yielding) = (Site::new(Role::Preferred), Site::new(Role::Yielding));
    preferred.commit(vec![Change::put("k", "first")]);
    yielding.commit(vec![Change::put("k", "concurrent")]);
    settle(&mut preferred, &mut yielding);
    assert_eq!([&preferred, &yielding].map(|site| site.values()[0].1), ["first"; 2]);
    yielding.commit(vec![Change::put("k", "later")]);
    settle(&mut preferred, &mut yielding);
    assert_eq!([&preferred, &yielding].map(|site| site.values()[0].1), ["later"; 2]);
}

#[test]
fn a_key_created_and_deleted_behind_a_plans_back_stays_deleted() {
    let (mut preferred, mut yielding) = (Site::new(Role::Preferred), Site::new(Role::Yielding));
    yielding.commit(vec![Change::put("k", "theirs")]);
    preferred.step(&yielding.entries);
    preferred.commit(vec![Change::put("k", "brief")]);
    preferred.commit(vec![Change::delete("k")]);
    settle(&mut preferred, &mut yielding);
    assert_eq!((preferred.values(), yielding.values()), (vec![], vec![]));
}

#[test]
fn a_write_that_a_copy_will_undo_is_not_sent() {
    let cursor = Some(Cursor { phase: Phase::Copying { from: "k2".into() }, ..following() });
    let mut reader = Reader { scope: scope(), role: Role::Yielding, cursor };
    let changes = vec![Change::delete("k1"), Change::delete("k2"), Change::delete("private")];
    let sent = Entry::Changes { seen: Position::at(1), changes: changes[..1].to_vec() };
    assert_eq!(reader.read(Revision { number: 5, changes }).unwrap(), (sent, vec!["k2".into()]));
}

#[test]
fn random_histories_converge() {
    for seed in 0..1500 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (mut preferred, mut yielding) = (Site::new(Role::Preferred), Site::new(Role::Yielding));
        for _ in 0..random.random_range(4..40) {
            let (site, other) =
                if random.random() { (&mut preferred, &yielding) } else { (&mut yielding, &preferred) };
            if random.random() {
                site.step(&other.entries[..other.entries.len().saturating_sub(random.random_range(0..3))]);
                continue;
            }
            let keys = random.random_range(0..2)..random.random_range(2..7);
            let change = |key| Change {
                key: vec![b'k', key].into(),
                value: random.random::<bool>().then(|| vec![random.random()].into()),
            };
            site.commit(keys.map(change).collect());
        }
        settle(&mut preferred, &mut yielding);
        assert_eq!(preferred.values(), yielding.values(), "seed {seed}");
    }
}
