//! Samples of whole databases. Most of such a file is padding, so a sample keeps long runs as counts.

use std::fs;
use std::path::Path;

/// Some bytes, and then a byte that is repeated so many times.
type Piece = (Vec<u8>, u8, usize);

/// The sample of a database's file.
pub fn pack(file: &Path) -> Vec<u8> {
    let (mut pieces, mut plain) = (Vec::<Piece>::new(), Vec::new());
    for run in fs::read(file).unwrap().chunk_by(PartialEq::eq) {
        match run.len() {
            ..8 => plain.extend(run),
            count => pieces.push((std::mem::take(&mut plain), run[0], count)),
        }
    }
    pieces.push((plain, 0, 0));
    ducat_codec::encode(&pieces)
}

/// Writes the `file` that the sample called `name` was made of.
pub fn unpack(name: &str, file: &Path) {
    let pieces: Vec<Piece> = crate::unpack(&crate::sample("database", name)).unwrap();
    let each = pieces.into_iter().map(|(plain, byte, count)| [plain, vec![byte; count]].concat());
    fs::write(file, each.collect::<Vec<_>>().concat()).unwrap();
}
