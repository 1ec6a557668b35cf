use std::collections::BTreeMap;

use ducat_contracts::RouteTerms;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Key, Limiter, Reader, StateError, Step, Trie, Unproven};

/// Few enough to collide, and of two lengths.
fn key(rng: &mut ChaCha8Rng) -> Key {
    let number = rng.random_range(0..24) << rng.random_range(0..3u64).pow(5);
    if rng.random() { Key::asset(number) } else { Key::slot(&Default::default(), number) }
}

type Reads = (Option<Vec<u8>>, Vec<Vec<u8>>);

fn read(state: &Reader<'_>, key: &Key) -> Result<Reads, StateError> {
    let next = state.scan(key)?.take(3).map(|entry| entry.map(|(key, _)| key.as_bytes().to_vec()));
    Ok((state.bytes(key)?.map(Vec::from), next.collect::<Result<_, _>>()?))
}

#[test]
fn the_trie_is_an_ordered_map_whose_root_depends_on_its_contents_alone() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (mut trie, mut model) =
        (Trie::new(Key::version(), &[]), BTreeMap::from([(Key::version(), Vec::new())]));
    for _ in 0..800 {
        let (written, value) = (key(&mut rng), rng.random_ratio(3, 5).then(|| vec![rng.random_range(0..3)]));
        let (older, old_root) = (trie.clone(), trie.root());
        let old = match &value {
            Some(value) => model.insert(written, value.clone()),
            None => model.remove(&written),
        };
        assert_eq!(trie.write(&written, value.as_deref()), old != value);
        if rng.random() {
            trie.rehash();
        }
        assert_eq!((older.root(), trie.root() == old_root), (old_root, old == value));

        let mut rebuilt = Trie::new(Key::version(), &[]);
        assert!(model.iter().skip(1).rev().all(|(key, value)| rebuilt.write(key, Some(value))));
        assert_eq!(rebuilt.root(), trie.root());

        let asked = key(&mut rng);
        let next = model.range(asked..).take(3).map(|(key, _)| key.as_bytes().to_vec()).collect();
        let (answer, steps) = trie.prove(|state| read(state, &asked));
        assert_eq!(answer, Ok((model.get(&asked).cloned(), next)));
        assert_eq!(read(&Trie::from_proof(&steps, &trie.root()).unwrap().reader(), &asked), answer);
    }
}

#[test]
fn no_change_to_a_proof_gives_another_answer() {
    let mut trie = Trie::new(Key::version(), &[]);
    assert!((0..20).all(|asset| trie.write(&Key::asset(asset), Some(&[asset as u8]))));
    let (root, (_, steps)) = (trie.root(), trie.prove(|state| read(state, &Key::asset(7))));
    for (index, step) in steps.iter().enumerate() {
        let changes = match step.clone() {
            Step::Cut(_) => vec![Step::Cut([0; 32])],
            Step::Fork(bit) => vec![Step::Fork(bit + 1), Step::Fork(u16::MAX)],
            Step::Leaf(key, value) => {
                let moved = Step::Leaf(key[..8].into(), [&key[8..], &value].concat());
                vec![moved, Step::Leaf(key, vec![99]), Step::Leaf(vec![0; 42], value)]
            }
        };
        for change in changes {
            let mut altered = steps.clone();
            altered[index] = change;
            assert!(Trie::from_proof(&altered, &root).is_err());
        }
        assert!(Trie::from_proof(&steps[..index], &root).is_err());
    }
    let partial = Trie::from_proof(&steps, &root).unwrap();
    assert_eq!(read(&partial.reader(), &Key::asset(17)), Err(StateError::Incomplete));
    assert!(Trie::from_proof(&vec![Step::Fork(1); 100_000], &root).is_err());
}

#[test]
fn no_stretch_as_long_as_the_window_pays_more_than_the_limit() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for window in [1, 7, 8, 9, 60, 100] {
        let terms = RouteTerms { limit: 1_000, window, ..RouteTerms::default() };
        let (mut limiter, mut time, mut paid) = (Limiter::default(), 1_000, Vec::new());
        for _ in 0..500 {
            time += rng.random_range(0..=window.div_ceil(6));
            let amount = rng.random_range(0..=limiter.available(&terms, time));
            limiter.count(window, time, amount);
            paid.push((time, amount));
            let recent = paid.iter().filter(|(then, _)| time - then <= window).map(|(_, amount)| amount);
            assert!(recent.sum::<u64>() <= terms.limit);
            assert_eq!(limiter.available(&terms, time + 9 * window.div_ceil(8)), terms.limit);
        }
    }
}

#[test]
fn unproven_value_is_never_understated_and_does_not_pile_up() {
    let mut unproven = Unproven::default();
    for round in 1..200u64 {
        let confirmed = round.saturating_sub(10);
        unproven.add(confirmed, round, 1);
        assert!((round - confirmed..=22).contains(&unproven.beyond(confirmed)));
    }
}
