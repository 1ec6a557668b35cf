mod damage;
mod databases;
mod findings;

use std::fs;
use std::path::{Path, PathBuf};

use ducat_formats::{PARSERS, Parser};

/// Every file in a parser's folder, by name.
fn samples(parser: &Parser) -> Vec<(PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(ducat_formats::samples(parser.name)).unwrap().map(|entry| entry.unwrap().path());
    let mut samples = Vec::from_iter(paths.map(|path| (path.clone(), fs::read(path).unwrap())));
    assert!(!samples.is_empty(), "{} has no sample", parser.name);
    samples.sort();
    samples
}

fn read(name: &str, bytes: &[u8]) -> ducat_formats::Outcome {
    (PARSERS.iter().find(|parser| parser.name == name).unwrap().read)(bytes)
}

#[test]
fn every_sample_still_opens() {
    let mut faults = Vec::new();
    for parser in PARSERS {
        for (path, bytes) in samples(parser) {
            faults.extend((parser.read)(&bytes).err().map(|why| format!("{}: {why}", path.display())));
        }
        assert!((parser.read)(&[0xc1; 3]).is_err(), "{} takes anything", parser.name);
    }
    assert!(faults.is_empty(), "a format has changed; see docs/formats.md\n{}", faults.join("\n"));
}

#[test]
fn a_newer_version_is_refused_by_name() {
    for parser in PARSERS {
        let Some(at) = parser.version_at else { continue };
        for (path, mut bytes) in samples(parser) {
            // The same 9 for a byte and for a digit.
            bytes[at] = bytes[at] & 0xf0 | 9;
            let refusal = (parser.read)(&bytes).unwrap_err();
            assert!(refusal.contains("version 9"), "{}: {refusal}", path.display());
        }
    }
}

#[test]
fn an_operators_file_of_a_newer_version_is_refused_by_name() {
    for file in ["trust-root-1.json", "proposal-1.json", "public-1.json", "sealed-1.json"] {
        let text = fs::read_to_string(ducat_formats::samples("operator_file").join(file)).unwrap();
        let newer =
            text.replace("\"version\":1", "\"version\":9").replace("\"version\": 1", "\"version\": 9");
        let refusal = read("operator_file", newer.as_bytes()).unwrap_err();
        assert_eq!(refusal.matches("version 9").count(), 4, "each of four readers names it: {refusal}");
    }
}

#[test]
fn a_trust_root_of_version_1_gives_its_contract() {
    let file = ducat_formats::samples("operator_file").join("trust-root-1.json");
    let root = ducat_node::TrustRoot::read(&file, "sample").unwrap();
    let [east] = &root.chains[..] else { panic!("it has one chain") };
    assert_eq!((&*east.name, root.time, &*root.gateways[0]), ("east", 7, "https://gateway.example"));
    assert_eq!((east.contract.lanes[0].outbound.count, east.contract.routes[0].outstanding), (1, 500));
}

#[test]
fn every_parser_has_a_fuzz_target() {
    let fuzz = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fuzz");
    let manifest = fs::read_to_string(fuzz.join("Cargo.toml")).unwrap();
    for Parser { name, .. } in PARSERS {
        let target = fs::read_to_string(fuzz.join(format!("fuzz_targets/{name}.rs"))).unwrap();
        assert!(target.contains(&format!("fuzz(\"{name}\", ")), "{name}");
        assert!(
            manifest.contains(&format!("name = \"{name}\", path = \"fuzz_targets/{name}.rs\"")),
            "{name}"
        );
    }
    assert_eq!(fs::read_dir(fuzz.join("fuzz_targets")).unwrap().count(), PARSERS.len());
}
