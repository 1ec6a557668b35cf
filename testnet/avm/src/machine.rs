//! The run loop: costs, control flow, stack shuffling and scratch space.

use crate::{Fault, Instruction, MAX_BYTES, Op, Program, Stack, Value, arithmetic, curve, strings};
use crate::{fail, need, require};

const MAX_STACK: usize = 1000;
const SCRATCH_SLOTS: usize = 256;

/// The world outside a program.
pub trait Host {
    /// Takes `cost` from the budget, or takes nothing and returns false if there is too little.
    fn spend(&mut self, cost: u64) -> bool;

    /// Runs an opcode that the machine cannot: those that reach transactions, the ledger, a logic signature's
    /// arguments, or Algorand's signature schemes. Its operands have the right types, and its cost is paid.
    fn execute(&mut self, instruction: &Instruction, stack: &mut Stack) -> Result<(), Fault>;
}

struct Call {
    return_to: usize,
    /// The stack's height at the call.
    base: usize,
    /// The numbers of arguments and results, once `proto` has declared them.
    signature: Option<(usize, usize)>,
}

/// One run of a program. After [`Machine::run`] it shows where the program stopped, and with what.
pub struct Machine<'p> {
    program: &'p Program,
    current: usize,
    next: usize,
    cost: u64,
    stack: Stack,
    scratch: Vec<Value>,
    calls: Vec<Call>,
    just_called: bool,
    uints: &'p [Value],
    strings: &'p [Value],
}

impl<'p> Machine<'p> {
    pub fn new(program: &'p Program) -> Self {
        Self {
            program,
            current: 0,
            next: 0,
            cost: 0,
            stack: Stack::default(),
            scratch: Vec::new(),
            calls: Vec::new(),
            just_called: false,
            uints: &[],
            strings: &[],
        }
    }

    /// Runs to the end, and tells whether the program approves.
    pub fn run(&mut self, host: &mut dyn Host) -> Result<bool, Fault> {
        while let Some(instruction) = self.program.instructions.get(self.current) {
            self.check_operands(instruction.op)?;
            let cost = self.price(instruction);
            require!(
                host.spend(cost),
                "dynamic cost budget exceeded, executing {}: local program cost was {}",
                instruction.op.name(),
                self.cost
            );
            self.cost += cost;
            self.next = self.current + 1;
            self.execute(instruction, host)?;
            self.check_results(instruction.op)?;
            self.current = self.next;
        }
        match self.stack.values() {
            [Value::Uint(verdict)] => Ok(*verdict != 0),
            [Value::Bytes(_)] => fail!("stack finished with bytes not int"),
            values => fail!("stack len is {} instead of 1", values.len()),
        }
    }

    /// The budget that this program has spent itself, without the programs that it called.
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// The offset of the instruction that failed, or the program's length if none did.
    pub fn pc(&self) -> usize {
        self.program.instructions.get(self.current).map_or(self.program.bytecode().len(), |each| each.pc)
    }

    /// Scratch space up to the last slot written. The others hold zero.
    pub fn into_scratch(self) -> Vec<Value> {
        self.scratch
    }

    fn check_operands(&self, op: Op) -> Result<(), Fault> {
        let wanted = op.spec().operands;
        let first = need!(self.stack.0.len().checked_sub(wanted.len()), "stack underflow in {}", op.name());
        for (position, (letter, value)) in wanted.iter().zip(&self.stack.0[first..]).enumerate() {
            let wanted = match (letter, value) {
                (b'a', _) | (b'i', Value::Uint(_)) => continue,
                (b'i', Value::Bytes(_)) => "uint64",
                (_, Value::Bytes(_)) => continue,
                (b'I', _) => "bigint",
                (b'K', _) => "stateKey",
                (b'N', _) => "boxName",
                _ => "[]byte",
            };
            fail!("{} arg {position} wanted {wanted} but got {}", op.name(), value.type_name());
        }
        Ok(())
    }

    fn check_results(&self, op: Op) -> Result<(), Fault> {
        require!(self.stack.0.len() <= MAX_STACK, "stack overflow");
        // No opcode makes a new string deeper than under a flag.
        for value in self.stack.0.iter().rev().take(2) {
            if let Value::Bytes(bytes) = value {
                require!(
                    bytes.len() <= MAX_BYTES,
                    "{} produced a too big ({}) byte-array",
                    op.name(),
                    bytes.len()
                );
            }
        }
        Ok(())
    }

    fn price(&self, instruction: &Instruction) -> u64 {
        let length = |depth| match self.stack.below_top(depth).map(|at| &self.stack.0[at]) {
            Some(Value::Bytes(bytes)) => bytes.len() as u64,
            _ => 0,
        };
        self.program.fixed_cost(instruction.op)
            + match instruction.op {
                Op::Base64Decode => length(0).div_ceil(16),
                Op::JsonRef => 2 * length(1).div_ceil(7),
                Op::Sha512 => 2 * length(0).div_ceil(32),
                op if curve::handles(op) => curve::cost(instruction, length(0)),
                _ => 0,
            }
    }

    fn execute(&mut self, instruction: &'p Instruction, host: &mut dyn Host) -> Result<(), Fault> {
        use Op::*;
        let op = instruction.op;
        let [first, second, _] = instruction.immediates.map(usize::from);
        let after_call = std::mem::take(&mut self.just_called);
        let stack = &mut self.stack;
        let height = stack.0.len();
        match op {
            Err => fail!("err opcode executed"),
            Assert => {
                require!(stack.0.last() != Some(&Value::Uint(0)), "assert failed pc={}", instruction.pc);
                stack.0.pop();
            }
            Return => {
                stack.0.drain(..height - 1);
                self.next = self.program.instructions.len();
            }
            B => self.next = instruction.targets[0],
            Bz | Bnz => {
                if (stack.pop_uint()? == 0) == (op == Bz) {
                    self.next = instruction.targets[0];
                }
            }
            Switch => {
                let case = usize::try_from(stack.pop_uint()?).unwrap_or(usize::MAX);
                self.next = instruction.targets.get(case).copied().unwrap_or(self.next);
            }
            Match => self.match_case(&instruction.targets)?,
            Callsub => {
                self.calls.push(Call { return_to: self.next, base: height, signature: None });
                self.next = instruction.targets[0];
                self.just_called = true;
            }
            Proto => self.declare(after_call, first, second)?,
            Retsub => self.leave()?,
            FrameDig => {
                let slot = self.frame_slot(instruction, height)?;
                self.stack.push(self.stack.0[slot].clone());
            }
            FrameBury => {
                let slot = self.frame_slot(instruction, height - 1)?;
                self.stack.0.swap_remove(slot);
            }

            Intcblock => self.uints = &instruction.constants,
            Bytecblock => self.strings = &instruction.constants,
            Pushint | Pushints | Pushbytes | Pushbytess => stack.0.extend_from_slice(&instruction.constants),
            Intc => stack.push(constant(self.uints, "intc", first)?),
            Bytec => stack.push(constant(self.strings, "bytec", first)?),
            Intc0 | Intc1 | Intc2 | Intc3 => {
                stack.push(constant(self.uints, "intc", op as usize - Intc0 as usize)?)
            }
            Bytec0 | Bytec1 | Bytec2 | Bytec3 => {
                stack.push(constant(self.strings, "bytec", op as usize - Bytec0 as usize)?)
            }

            Load | Loads => {
                let slot = if op == Load { first } else { scratch_slot(stack.pop_uint()?)? };
                stack.push(self.scratch.get(slot).cloned().unwrap_or_default());
            }
            Store | Stores => {
                let value = stack.pop()?;
                let slot = if op == Store { first } else { scratch_slot(stack.pop_uint()?)? };
                self.scratch.resize(self.scratch.len().max(slot + 1), Value::Uint(0));
                self.scratch[slot] = value;
            }

            Pop | Popn | Dup | Dup2 | Dupn | Dig | Bury | Swap | Select | Cover | Uncover => {
                shuffle(op, first, stack)?
            }
            EcdsaVerify | EcdsaPkDecompress | EcdsaPkRecover | FalconVerify | Mimc | Poseidon2 => {
                return Result::Err(Fault::Unsupported(format!("the opcode {}", op.name())));
            }
            _ if curve::handles(op) => curve::execute(instruction, stack)?,
            _ => {
                if !arithmetic::execute(op, stack)? && !strings::execute(instruction, stack)? {
                    host.execute(instruction, stack)?;
                }
            }
        }
        Ok(())
    }

    fn match_case(&mut self, targets: &[usize]) -> Result<(), Fault> {
        let (stack, count) = (&mut self.stack, targets.len());
        let height = stack.0.len();
        let first = need!(
            stack.below_top(count),
            "match expects {} stack args while stack only contains {height}",
            count + 1
        );
        let subject = stack.pop()?;
        if let Some(case) = stack.0.drain(first..).position(|case| case == subject) {
            self.next = targets[case];
        }
        Ok(())
    }

    fn declare(&mut self, after_call: bool, arguments: usize, results: usize) -> Result<(), Fault> {
        let call =
            need!(self.calls.last_mut().filter(|_| after_call), "proto was executed without a callsub");
        require!(
            arguments <= call.base,
            "callsub to proto that requires {arguments} args with stack height {}",
            call.base
        );
        call.signature = Some((arguments, results));
        Ok(())
    }

    fn leave(&mut self) -> Result<(), Fault> {
        let call = need!(self.calls.pop(), "retsub with empty callstack");
        if let Some((arguments, results)) = call.signature {
            match self.stack.0.len().checked_sub(call.base) {
                None => fail!("retsub executed with stack below frame. Did you pop args?"),
                Some(held) if held >= results => {}
                Some(0) => fail!("retsub executed with no return values on stack. proto declared {results}"),
                Some(held) => {
                    fail!("retsub executed with {held} return values on stack. proto declared {results}")
                }
            }
            // The results are the frame's first slots, not its last.
            self.stack.0.truncate(call.base + results);
            self.stack.0.drain(call.base - arguments..call.base);
        }
        self.next = call.return_to;
        Ok(())
    }

    fn frame_slot(&self, instruction: &Instruction, limit: usize) -> Result<usize, Fault> {
        let (name, offset) = (instruction.op.name(), isize::from(instruction.immediates[0] as i8));
        let call = need!(self.calls.last(), "{name} with empty callstack");
        if let Some((arguments, _)) = call.signature {
            require!(-offset <= arguments as isize, "{name} {offset} in sub with {arguments} args");
        }
        let slot = need!(call.base.checked_add_signed(offset), "{name} below stack");
        require!(slot < limit, "{name} above stack");
        Ok(slot)
    }
}

fn constant(block: &[Value], name: &str, index: usize) -> Result<Value, Fault> {
    Ok(need!(block.get(index), "{name} {index} beyond {} constants", block.len()).clone())
}

fn scratch_slot(index: u64) -> Result<usize, Fault> {
    require!(index < SCRATCH_SLOTS as u64, "invalid Scratch index {index}");
    Ok(index as usize)
}

/// The opcodes that only move values.
fn shuffle(op: Op, count: usize, stack: &mut Stack) -> Result<(), Fault> {
    let height = stack.0.len();
    match op {
        Op::Pop => stack.0.truncate(height - 1),
        Op::Popn => {
            stack.0.truncate(need!(height.checked_sub(count), "popn {count} while stack contains {height}"))
        }
        Op::Dup => stack.0.extend_from_within(height - 1..),
        Op::Dup2 => stack.0.extend_from_within(height - 2..),
        Op::Dupn => stack.0.resize(height + count, stack.0[height - 1].clone()),
        Op::Swap => stack.0.swap(height - 1, height - 2),
        Op::Select => {
            let unwanted = if stack.pop_uint()? == 0 { height - 2 } else { height - 3 };
            stack.0.remove(unwanted);
        }
        Op::Bury => {
            stack.0.swap_remove(need!(stack.below_top(count).filter(|_| count > 0), "bury outside stack"));
        }
        _ => {
            let at = need!(stack.below_top(count), "{} {count} with stack size = {height}", op.name());
            match op {
                Op::Cover => stack.0[at..].rotate_right(1),
                Op::Uncover => stack.0[at..].rotate_left(1),
                _ => stack.0.extend_from_within(at..=at),
            }
        }
    }
    Ok(())
}
