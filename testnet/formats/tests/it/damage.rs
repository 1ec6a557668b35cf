//! Each parser reads damaged copies of its samples, in a process whose memory is capped.

use std::cell::Cell;
use std::panic;

use ducat_formats::PARSERS;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::process::{Resource, Rlimit, setrlimit};

/// A parser that believes a length asks for more than this, which ends the process.
const MEMORY: u64 = 512 << 20;

/// The largest lengths and the deepest nesting, in each encoding that is read.
const EXTREMES: [&[u8]; 9] = [
    &[0; 8],
    &[0xff; 8],
    &[0xff, 0xff, 0xff, 0x7f],
    &[0xff, 0xff, 0xff, 0xff, 0x0f],
    &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01],
    &[0xdd, 0xff, 0xff, 0xff, 0xff],
    &[0x91; 300],
    &[b'['; 300],
    b"18446744073709551616",
];

fn damage(bytes: &mut Vec<u8>, rng: &mut impl RngExt) {
    let at = rng.random_range(0..=bytes.len());
    let span = |length: usize| at..bytes.len().min(at + length);
    let (extreme, short) = (EXTREMES.choose(rng).unwrap().to_vec(), span(rng.random_range(1..32)));
    let (span, new) = match rng.random_range(0..8) {
        0 => (span(1), Vec::from_iter(bytes.get(at).map(|byte| byte ^ 1 << rng.random_range(0..8)))),
        1 => (span(1), Vec::from_iter(bytes.get(at).map(|byte| byte.wrapping_add(1)))),
        2 => (span(1), vec![rng.random()]),
        3 => (span(1), extreme),
        4 => (span(extreme.len()), extreme),
        5 => (short.clone(), bytes[short].repeat(2)),
        6 => (short, Vec::new()),
        _ => (at..bytes.len(), Vec::new()),
    };
    bytes.splice(span, new);
}

fn read_damaged_copies(seed: u64, bytes_of_each: usize) {
    // A panic in one of the mesh's tasks would otherwise go unseen.
    thread_local!(static PANICKED: Cell<bool> = const { Cell::new(false) });
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        PANICKED.set(true);
        usual(info);
    }));
    setrlimit(Resource::Data, Rlimit { current: Some(MEMORY), maximum: Some(MEMORY) }).unwrap();
    for parser in PARSERS {
        for (path, sample) in crate::samples(parser) {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            for copy in 0..bytes_of_each / sample.len().max(1000) {
                let mut bytes = sample.clone();
                (0..=copy % 3).for_each(|_| damage(&mut bytes, &mut rng));
                let _the_hook_notes_a_panic = panic::catch_unwind(|| (parser.read)(&bytes));
                assert!(!PANICKED.get(), "copy {copy} of {}: {}", path.display(), bytes.escape_ascii());
            }
        }
    }
}

#[test]
fn no_damaged_copy_causes_a_panic_or_a_great_allocation() {
    read_damaged_copies(0, 400_000);
}

mod soak {
    #[test]
    #[ignore = "takes minutes"]
    fn many_more_copies() {
        super::read_damaged_copies(1, 12_000_000);
    }
}
