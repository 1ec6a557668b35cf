// Moves 2^53 + 1 base units, which no JavaScript number can hold, from Algorand to a PBFT chain and back.
//
// Usage: node examples/typescript/transfer.ts DIR/testnet.json

import assert from "node:assert/strict";
import { createHash, createPrivateKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import algosdk from "algosdk";

interface Chain { id: string; url: string; token: string; app_id?: number }
interface Account { name: string; chain: string; address: string; key: string }
interface Transfer { id: string; status: string; amount: string; reason?: string }
interface Prepared<T> { unsigned: T; fee: string; network_fee: string }

const AMOUNT = 2n ** 53n + 1n;

const network: { rpc: string; chains: Chain[]; accounts: Account[] } = JSON.parse(
  readFileSync(process.argv[2] ?? assert.fail("give the path of testnet.json"), "utf8"),
);
const [algorand, ledger] = network.chains;
assert(algorand?.app_id && ledger && !ledger.app_id, "start the testnet with its default chains");
const bridgeAddress = algosdk.getApplicationAddress(algorand.app_id);

async function rpc<T>(method: string, params: object): Promise<T> {
  const response = await fetch(network.rpc, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
  });
  const { result, error } = await response.json();
  if (error) throw new Error(`${method}: ${error.message} (code ${error.code})`);
  return result;
}

const account = (name: string, chain: Chain): Account =>
  network.accounts.find((it) => it.name === name && it.chain === chain.id) ?? assert.fail(`no ${name}`);

const seed = (owner: Account): Buffer => Buffer.from(readFileSync(owner.key, "utf8").trim(), "hex");

async function balance({ chain, address }: Account): Promise<bigint> {
  return BigInt((await rpc<{ amount: string }>("bridge_getBalance", { chain, account: address, asset: "GOLD" })).amount);
}

/** In a browser, hand `unsigned` to the wallet's `signTxns` instead: it is an ARC-1 list. */
function signOnAlgorand(owner: Account, { unsigned, fee }: Prepared<{ txn: string }[]>): Buffer {
  const group = unsigned.map(({ txn }) => algosdk.decodeUnsignedTransaction(Buffer.from(txn, "base64")));
  const payment = group.find((txn) => txn.assetTransfer)?.assetTransfer;
  assert(payment?.receiver.equals(bridgeAddress) && payment.amount === AMOUNT + BigInt(fee));
  const { sk } = algosdk.mnemonicToSecretKey(algosdk.mnemonicFromSeed(seed(owner)));
  return Buffer.concat(group.map((txn) => txn.signTxn(sk)));
}

/** A ledger transaction is its bytes, then an Ed25519 signature of their tagged hash. */
function signOnLedger(owner: Account, { unsigned }: Prepared<{ transaction: string }>): Buffer {
  const bytes = Buffer.from(unsigned.transaction, "base64");
  const pkcs8 = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), seed(owner)]);
  const key = createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" });
  const id = createHash("sha256").update("ducat/transaction/1").update(bytes).digest();
  return Buffer.concat([bytes, sign(null, id, key)]);
}

async function move<T>(from: Account, to: Account, wallet: (owner: Account, it: Prepared<T>) => Buffer): Promise<void> {
  const before = await balance(to);
  const prepared = await rpc<Prepared<T>>("bridge_prepareTransfer", {
    from: from.chain,
    to: to.chain,
    asset: "GOLD",
    amount: AMOUNT.toString(),
    sender: from.address,
    recipient: to.address,
  });
  const signed = wallet(from, prepared).toString("base64");
  const { id } = await rpc<{ id: string }>("bridge_submitTransfer", { chain: from.chain, signed });
  let transfer: Transfer;
  do {
    await sleep(200);
    transfer = await rpc<Transfer>("bridge_getTransfer", { id });
  } while (["submitted", "committed", "relayed"].includes(transfer.status));
  assert.equal(transfer.status, "delivered", transfer.reason);
  console.log(`${from.chain} -> ${to.chain}: sent ${transfer.amount}, received ${(await balance(to)) - before}`);
}

await move(account("alice", algorand), account("bob", ledger), signOnAlgorand);
await move(account("bob", ledger), account("bob", algorand), signOnLedger);

const { assets } = await rpc<{ assets: { symbol: string; chain: string; id: string }[] }>("bridge_assets", {});
const gold = assets.find(({ symbol, chain }) => symbol === "GOLD" && chain === algorand.id) ?? assert.fail("no GOLD");
const algod = new algosdk.Algodv2(algorand.token, algorand.url, new URL(algorand.url).port);
const held = await algod.accountAssetInformation(account("bob", algorand).address, BigInt(gold.id)).do();
console.log(`algod says that bob holds ${held.assetHolding?.amount}`);
