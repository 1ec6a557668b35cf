//! Sumhash512: a subset-sum compression function in the Merkle-Damgård construction, unsalted.

use std::sync::LazyLock;

use shake::Shake256;
use shake::digest::{ExtendableOutput, Update, XofReader};

const ROWS: usize = 8;
const INPUT_BITS: usize = 1024;
const BLOCK_BYTES: usize = 64;

type Column = [u64; ROWS];

fn add(sum: &mut Column, column: &Column) {
    for (sum, term) in sum.iter_mut().zip(column) {
        *sum = sum.wrapping_add(*term);
    }
}

/// For each input byte and each of its values, the sum of the matrix columns that its bits select.
static SUMS: LazyLock<Vec<[Column; 256]>> = LazyLock::new(|| {
    let shape = [u64::BITS as u16, ROWS as u16, INPUT_BITS as u16].map(u16::to_le_bytes);
    let mut stream = Shake256::default().chain(shape.as_flattened()).chain(b"Algorand").finalize_xof();
    let mut columns = vec![[0; ROWS]; INPUT_BITS];
    for row in 0..ROWS {
        for column in &mut columns {
            let mut word = [0; 8];
            stream.read(&mut word);
            column[row] = u64::from_le_bytes(word);
        }
    }
    let sums_of = |columns: &[Column]| {
        let mut sums = [[0; ROWS]; 256];
        for byte in 1..256usize {
            sums[byte] = sums[byte & (byte - 1)];
            add(&mut sums[byte], &columns[byte.trailing_zeros() as usize]);
        }
        sums
    };
    columns.chunks(8).map(sums_of).collect()
});

/// The hash of the concatenation of `parts`.
pub fn sumhash(parts: &[&[u8]]) -> [u8; 64] {
    let mut message = parts.concat();
    let bits = 8 * message.len() as u128;
    message.push(1);
    message.resize((message.len() + 16).next_multiple_of(BLOCK_BYTES) - 16, 0);
    message.extend(bits.to_le_bytes());

    let mut state = [0; 64];
    for block in message.chunks(BLOCK_BYTES) {
        let mut sum = [0; ROWS];
        for (sums, &byte) in SUMS.iter().zip(state.iter().chain(block)) {
            add(&mut sum, &sums[usize::from(byte)]);
        }
        state.copy_from_slice(sum.map(u64::to_le_bytes).as_flattened());
    }
    state
}
