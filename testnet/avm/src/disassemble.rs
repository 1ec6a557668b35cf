//! Instructions as TEAL, for error messages.

use data_encoding::HEXLOWER;

use crate::opcodes::Immediate;
use crate::{Instruction, Program, Value};

impl Program {
    /// The instruction at `pc` and the two before it, on one line. Empty if no instruction starts there.
    pub fn excerpt(&self, pc: usize) -> String {
        let Ok(last) = self.instructions.binary_search_by_key(&pc, |each| each.pc) else {
            return String::new();
        };
        // Labels are numbered in the order that they are first used.
        let mut labels = Vec::new();
        for target in self.instructions.iter().flat_map(|each| &each.targets) {
            if !labels.contains(target) {
                labels.push(*target);
            }
        }
        let label = |at: usize| labels.iter().position(|each| *each == at).map(|n| format!("label{}", n + 1));
        let mut lines = Vec::new();
        for (at, instruction) in self.instructions[..=last].iter().enumerate().skip(last.saturating_sub(2)) {
            let mut words = instruction.words();
            words.extend(instruction.targets.iter().filter_map(|target| label(*target)));
            lines.push(words.join(" "));
            lines.extend(label(at + 1).map(|name| name + ":"));
        }
        lines.join("; ")
    }
}

impl Instruction {
    fn words(&self) -> Vec<String> {
        use Immediate::{Label, Labels, Signed, Strings, Uint, Uints};
        let mut words = vec![self.op.name().to_owned()];
        for (kind, byte) in self.op.spec().immediates.iter().zip(self.immediates) {
            match (kind, kind.names().get(usize::from(byte))) {
                (Uint | Uints | Immediate::String | Strings | Label | Labels, _) => {}
                (Signed, _) => words.push((byte as i8).to_string()),
                (_, Some(name)) => words.push((*name).to_owned()),
                (_, None) => words.push(byte.to_string()),
            }
        }
        words.extend(self.constants.iter().map(|constant| match constant {
            Value::Uint(number) => number.to_string(),
            Value::Bytes(bytes) => format!("0x{}", HEXLOWER.encode(bytes)),
        }));
        words
    }
}
