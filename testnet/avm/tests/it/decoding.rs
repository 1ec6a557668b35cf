use ducat_avm::{Machine, Mode, Program, assemble};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Budget;

#[test]
fn unsound_bytecode_is_refused_before_it_runs() {
    let cases: [(&[u8], &str); 8] = [
        (&[], "invalid program (empty)"),
        (&[14], "program version 14 greater than"),
        (&[11, 0xff], "illegal opcode 0xff"),
        (&[7, 0x45, 1], "illegal opcode 0x45"),
        (&[11, 0x2d], "arg_0 not allowed in current mode"),
        (&[11, 0x80, 5, 1], "program ends without immediate"),
        (&[11, 0x42, 0, 1, 0x81, 1], "branch target 5 is not an aligned instruction"),
        (&[11, 0x42, 0, 9], "branch target 13 outside of program"),
    ];
    for (bytecode, reason) in cases {
        let error = Program::decode(bytecode, Mode::App).unwrap_err().to_string();
        assert!(error.contains(reason), "{bytecode:?}: {error}");
    }
}

#[test]
fn the_assembler_names_the_line_at_fault() {
    let error = |teal| assemble(teal).unwrap_err().to_string();
    assert_eq!(error("#pragma version 11\nint 1\nfrobnicate"), "3: unknown opcode: frobnicate");
    assert_eq!(error("#pragma version 11\nb nowhere"), "2: reference to undefined label \"nowhere\"");
    assert_eq!(error("#pragma version 7\nbury 1"), "2: bury opcode was introduced in v8");
    assert_eq!(
        assemble("#pragma version 11\npushbytes \"a;//\\x01\" // note").unwrap(),
        b"\x0b\x80\x05a;//\x01"
    );
}

#[test]
fn no_bytecode_panics() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut ran = 0;
    for _ in 0..200_000 {
        let mut bytecode = vec![random.random_range(3..=13)];
        for _ in 0..random.random_range(0..5) {
            bytecode.extend(if random.random() {
                [0x81, random.random_range(0..9)].to_vec()
            } else {
                vec![0x80, 1, 7]
            });
        }
        bytecode.extend(
            (0..random.random_range(1..5)).map(|_| random.random::<u8>() >> random.random_range(0..2)),
        );
        if let Ok(program) = Program::decode(&bytecode, Mode::App) {
            let mut machine = Machine::new(&program);
            let _any_verdict = machine.run(&mut Budget(700));
            assert!(machine.cost() <= 700);
            program.excerpt(machine.pc());
            ran += 1;
        }
    }
    assert!(ran > 20_000, "only {ran} programs decoded");
}
