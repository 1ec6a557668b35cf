use std::path::PathBuf;

use ducat_node::{TrustRoot, check_gateway};
use serde_json::json;

use super::options::ConfigFile;
use crate::shell::{Failure, Outcome, Output, table};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// An API node to which observers pass what needs a chain, such as submissions. Repeat it for more
    #[arg(long, value_name = "URL")]
    gateway: Vec<String>,
}

pub async fn run(args: Args, output: Output) -> Outcome {
    let config = args.config.load_with_chains()?;
    args.gateway.iter().try_for_each(|url| check_gateway(url)).map_err(Failure::usage)?;
    let mut root = TrustRoot::gather(&config.network, &config.chains).await?;
    root.gateways = args.gateway;
    root.write(&args.out)?;

    let chains = root.chains.iter().map(|chain| {
        let (contract, committees) = (&chain.contract, chain.contract.committees());
        json!({
            "id": chain.name, "contract": contract.id, "height": contract.height, "epoch": committees.epoch,
            "signers": hex::encode(committees.signers), "roster": hex::encode(committees.roster),
        })
    });
    let rows = root.chains.iter().map(|chain| {
        let contract = &chain.contract;
        [
            chain.name.clone(),
            contract.id.to_string(),
            contract.height.to_string(),
            contract.roster.epoch.to_string(),
        ]
    });
    let warning = match root.gateways.is_empty() {
        true => " It names no --gateway, so observers take no submissions unless they name their own.",
        false => "",
    };
    let text = format!(
        "{}\nWrote {}.{warning}",
        table(["chain", "contract", "height", "epoch"], rows),
        args.out.display()
    );
    output.print(
        &json!({ "file": args.out, "chains": Vec::from_iter(chains), "gateways": root.gateways }),
        text,
    )
}
