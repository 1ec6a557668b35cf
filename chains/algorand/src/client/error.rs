use std::fmt;

use crate::{Refusal, TxId};

/// Why a request to algod failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// No node gave a usable reply. Trying again may help.
    #[error(transparent)]
    Unavailable(#[from] ducat_http::Error),
    #[error("round {round} does not exist yet; the latest is {latest}")]
    NotYet { round: u64, latest: u64 },
    #[error(
        "no node that answers still has block {round}; add an archival node, since others keep about 1000 rounds"
    )]
    Pruned { round: u64 },
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("transaction {id} was not seen committed by its last valid round, {last_valid}")]
    Expired { id: TxId, last_valid: u64 },
    #[error("the chain has made no block after round {0} for two minutes")]
    Stalled(u64),
    #[error("app {app} has over {limit} boxes with that prefix")]
    TooManyBoxes { app: u64, limit: usize },
    /// What the nodes gave does not make a proof or a table.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// A node's refusal of a transaction group.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Rejection {
    /// The node's text, on one line. It can quote a whole transaction, so `Display` shortens it.
    pub message: String,
    /// For a program that failed: where in it, and which app.
    pub pc: Option<u64>,
    pub app: Option<u64>,
}

impl Rejection {
    const MAX_CHARS: usize = 16 << 10;
    const SHOWN_AT_EACH_END: usize = 200;

    pub(super) fn new(message: &str, data: &serde_json::Value) -> Self {
        Self {
            message: message
                .chars()
                .take(Self::MAX_CHARS)
                .map(|c| if c.is_control() { ' ' } else { c })
                .collect(),
            pc: data["pc"].as_u64(),
            app: data["app-index"].as_u64(),
        }
    }

    /// Whether the node already has this very transaction, in its pool or in a block.
    pub fn is_duplicate(&self) -> bool {
        self.message.contains("transaction already in ledger")
    }

    /// A node gives its own troubles the same status as a bad group. After the last, it even keeps the group.
    pub(super) fn is_about_the_node(&self) -> bool {
        let text = self.message.trim_start_matches("TransactionPool.Remember: ");
        [
            "TransactionPool.checkPendingQueueSize",
            "TransactionPool.ingest",
            "transaction pool is shutting down",
            "cannot broadcast",
            "broadcast queue full",
        ]
        .iter()
        .any(|start| text.starts_with(start))
    }

    /// Whether the node has yet to reach the group's first valid round.
    pub(super) fn is_early(&self) -> bool {
        let rounds = || {
            let (round, rest) = self.message.split_once("txn dead: round ")?.1.split_once(" outside of ")?;
            round.parse::<u64>().ok().zip(rest.split_once("--")?.0.parse::<u64>().ok())
        };
        rounds().is_some_and(|(round, first_valid)| round < first_valid)
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.message.trim_start_matches("TransactionPool.Remember: ");
        f.write_str("the node refused the transaction: ")?;
        if text.len() <= 2 * Self::SHOWN_AT_EACH_END {
            return f.write_str(text);
        }
        let head = &text[..text.floor_char_boundary(Self::SHOWN_AT_EACH_END)];
        write!(f, "{head} ... {}", &text[text.ceil_char_boundary(text.len() - Self::SHOWN_AT_EACH_END)..])
    }
}

impl std::error::Error for Rejection {}
