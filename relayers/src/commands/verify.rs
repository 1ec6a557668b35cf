use std::path::{Path, PathBuf};

use ducat_algorand::{state_proof, verdict};

use crate::shell::{Failure, Outcome, Output};

/// Several times the largest block, and the stake of every online account.
const LARGEST_FILE: u64 = 64 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Verify an Algorand block's certificate against an exact stake table
    Algorand {
        /// The body of /v2/blocks/N?format=msgpack
        #[arg(long, value_name = "FILE")]
        block: PathBuf,
        /// The same for round N-2, which holds the seed
        #[arg(long, value_name = "FILE")]
        seed_block: PathBuf,
        /// The online accounts, in JSON
        #[arg(long, value_name = "FILE")]
        stake: PathBuf,
    },
    /// Verify an Algorand state proof, and optionally that it covers a block
    AlgorandStateProof {
        /// The body of /v2/stateproofs/N
        #[arg(long, value_name = "FILE")]
        proof: PathBuf,
        /// The block just before the proof's first round, in msgpack
        #[arg(long, value_name = "FILE")]
        trusted_block: PathBuf,
        /// A block that the proof covers, in msgpack
        #[arg(long, value_name = "FILE", requires = "light_proof")]
        block: Option<PathBuf>,
        /// The body of /v2/blocks/N/lightheader/proof for that block
        #[arg(long, value_name = "FILE", requires = "block")]
        light_proof: Option<PathBuf>,
        /// How many rounds each of the chain's proofs covers
        #[arg(long, value_name = "ROUNDS", default_value_t = state_proof::DEFAULT_INTERVAL)]
        interval: u64,
    },
    /// Verify a CometBFT commit by voting power
    Cometbft {
        /// The reply of /commit
        #[arg(long, value_name = "FILE")]
        commit: PathBuf,
        /// The reply of /validators at that height. Give it once for each page
        #[arg(long, value_name = "FILE", required = true)]
        validators: Vec<PathBuf>,
    },
}

fn binary(path: &Path) -> Outcome<Vec<u8>> {
    let bytes = ducat_files::read_bytes(path, LARGEST_FILE)?;
    // A block is a msgpack map, which starts with none of these marks.
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0xef, 0xbb, 0xbf, ..] = bytes[..] {
        let problem = "it was saved as text, as `>` does in PowerShell, which damages a block; use `curl -o`";
        return Err(ducat_files::FileError::new(path, problem).into());
    }
    Ok(bytes)
}

fn json(path: &Path) -> Outcome<Vec<u8>> {
    Ok(ducat_files::read(path, LARGEST_FILE)?.into_bytes())
}

fn judgement(subject: String, reason: Option<&String>) -> String {
    reason.map_or_else(|| format!("{subject} is valid"), |reason| format!("{subject} is NOT valid: {reason}"))
}

pub fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Algorand { block, seed_block, stake } => {
            let verdict =
                verdict::verify_certificate(&binary(&block)?, &binary(&seed_block)?, &json(&stake)?);
            let verdict = verdict.map_err(Failure::usage)?;
            let subject =
                format!("The certificate of round {}, of weight {},", verdict.round, verdict.weight);
            output.verdict(verdict.valid, &verdict, judgement(subject, verdict.reason.as_ref()))
        }
        Command::AlgorandStateProof { proof, trusted_block, block, light_proof, interval } => {
            let (block, light) =
                (block.as_deref().map(binary).transpose()?, light_proof.as_deref().map(json).transpose()?);
            let attested = block.as_deref().zip(light.as_deref());
            let verdict =
                verdict::verify_state_proof(&json(&proof)?, &binary(&trusted_block)?, attested, interval);
            let verdict = verdict.map_err(Failure::usage)?;
            let subject =
                format!("The state proof of rounds {} to {}", verdict.first_round, verdict.last_round);
            output.verdict(verdict.valid, &verdict, judgement(subject, verdict.reason.as_ref()))
        }
        Command::Cometbft { commit, validators } => {
            let pages = validators.iter().map(|page| json(page)).collect::<Outcome<Vec<_>>>()?;
            let verdict =
                ducat_cometbft::light::verify_files(&json(&commit)?, &pages).map_err(Failure::usage)?;
            output.verdict(verdict.valid, &verdict, &verdict)
        }
    }
}
