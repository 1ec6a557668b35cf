//! New voting keys, which the node makes and keeps, and an account then registers.

use std::path::Path;
use std::time::{Duration, Instant};

use ducat_algorand::client::{self, Participation};
use ducat_algorand::{Address, Keypair, Transaction, TxType};
use ducat_http::{Fault, Method, Reply, Request};
use serde::Deserialize;

use crate::create::data_dir;
use crate::{Error, Network, process};

/// Enough for a million rounds' keys on a busy machine.
const KEYGEN_PATIENCE: Duration = Duration::from_secs(900);
const RENEWAL_PERIOD: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
struct Installed {
    address: Address,
    key: Participation,
}

/// Renews the voting keys of the network in `dir` whenever they are due, and returns when its node stops.
///
/// With this running in some process, a network can stay up for good.
pub async fn keep_keys_fresh(dir: &Path) -> Result<(), Error> {
    let network = Network::join(dir).await?;
    let mut checked = Instant::now();
    while process::node(dir).pid().is_some() {
        if checked.elapsed() > RENEWAL_PERIOD {
            // Half of the keys' life is left for trying again.
            if let Err(error) = network.renew_keys_if_due().await {
                tracing::warn!("cannot renew the voting keys: {error}");
            }
            checked = Instant::now();
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}

impl Network {
    /// Puts `account` online with new keys held by this node. They vote from 320 rounds later.
    pub async fn register_new_keys(&self, account: &Keypair) -> Result<(), Error> {
        let keys = self.generate(account.address()).await?;
        let registration = Transaction {
            kind: TxType::KeyRegistration,
            sender: account.address(),
            vote_key: keys.vote_participation_key,
            selection_key: keys.selection_participation_key,
            state_proof_key: keys.state_proof_key.try_into().unwrap_or([0; 64]),
            vote_first: keys.vote_first_valid,
            vote_last: keys.vote_last_valid,
            key_dilution: keys.vote_key_dilution,
            ..Transaction::default()
        };
        self.client.submit(&[account.sign(self.client.params().await?.fill(registration))]).await?;
        Ok(())
    }

    /// Gives new keys to each genesis voter whose keys are past half their life, and returns how many did.
    /// Every start does this, and so does [`keep_keys_fresh`].
    pub(crate) async fn renew_keys_if_due(&self) -> Result<usize, Error> {
        let mut renewed = 0;
        for voter in &self.voters {
            let account = self.client.account(&voter.address()).await?;
            if account
                .voter()
                .is_some_and(|keys| keys.vote_last.saturating_sub(account.round) < self.key_rounds / 2)
            {
                self.register_new_keys(voter).await?;
                renewed += 1;
            }
        }
        Ok(renewed)
    }

    async fn generate(&self, address: Address) -> Result<Participation, Error> {
        let first = self.client.status().await?.last_round;
        let target =
            format!("/v2/participation/generate/{address}?first={first}&last={}", first + self.key_rounds);
        self.admin_request(Request::new(Method::POST, target)).await?;
        let started = Instant::now();
        while started.elapsed() < KEYGEN_PATIENCE {
            let reply = self.admin_request(Request::get("/v2/participation")).await?;
            let installed: Vec<Installed> =
                reply.json().map_err(|fault| self.node_error(fault.to_string()))?;
            let is_new = |found: &Installed| found.address == address && found.key.vote_first_valid == first;
            if let Some(found) = installed.into_iter().find(is_new) {
                return Ok(found.key);
            }
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        Err(self.node_error(format!("made no keys for {address}")))
    }

    async fn admin_request(&self, request: Request) -> Result<Reply, client::Error> {
        let check = |reply: Reply| match reply.status.is_success() {
            true => Ok(reply),
            false => Err(Fault::Invalid(String::from_utf8_lossy(&reply.body).into())),
        };
        Ok(self.admin.http().send_checked(&request, check).await?)
    }

    fn node_error(&self, problem: String) -> Error {
        Error::Node { problem, dir: data_dir(&self.dir) }
    }
}
