"""What both examples need: the testnet's accounts, its algod, and the bridge's API."""

import json
import time
import urllib.request
from base64 import b32decode, b64encode
from pathlib import Path
from typing import Any

from algosdk import abi, account, encoding, transaction
from algosdk.atomic_transaction_composer import (
    AccountTransactionSigner,
    AtomicTransactionComposer,
    TransactionWithSigner,
)
from algosdk.v2client.algod import AlgodClient
from nacl.signing import SigningKey

UNKNOWN_TRANSFER = 1004


class RpcError(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class User:
    def __init__(self, secret: str) -> None:
        self.address: str = account.address_from_private_key(secret)
        self.signer = AccountTransactionSigner(secret)

    @staticmethod
    def from_file(path: str) -> User:
        key = SigningKey(bytes.fromhex(Path(path).read_text()))
        return User(b64encode(bytes(key) + bytes(key.verify_key)).decode())

    def signs(self, txn: transaction.Transaction) -> TransactionWithSigner:
        return TransactionWithSigner(txn, self.signer)


class Testnet:
    """A testnet with its default chains, and the route of GOLD from the first to the second."""

    def __init__(self, path: str) -> None:
        description = json.loads(Path(path).read_text())
        algorand, ledger = description["chains"][:2]
        accounts = {(it["name"], it["chain"]): it for it in description["accounts"]}
        self.url: str = description["rpc"]
        self.algod = AlgodClient(algorand["token"], algorand["url"])
        self.app: int = algorand["app_id"]
        self.ledger: str = ledger["id"]
        self.alice = User.from_file(accounts["alice", algorand["id"]]["key"])
        self.bob: str = accounts["bob", self.ledger]["address"]
        # A ledger address is "ducat1", then the account's 32 bytes and a checksum in base 32.
        self.bob_bytes = b32decode(self.bob.removeprefix("ducat1").upper() + "======")[:32]

        assets = self.rpc("bridge_assets")["assets"]
        gold = next(it for it in assets if (it["symbol"], it["chain"]) == ("GOLD", algorand["id"]))
        route = next(it for it in gold["routes"] if it["to"] == self.ledger)
        self.gold, self.route = int(gold["id"]), int(route["id"], 16)
        self.fee, self.byte_fee = int(route["fee"]), int(route["byte_fee"])
        chains = self.rpc("bridge_info")["chains"]
        self.peer = bytes.fromhex(next(it["contract"] for it in chains if it["id"] == self.ledger))

    def rpc(self, method: str, **params: object) -> dict[str, Any]:
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode()
        request = urllib.request.Request(self.url, body, {"content-type": "application/json"})
        with urllib.request.urlopen(request, timeout=60) as response:
            reply = json.load(response)
        if "error" in reply:
            raise RpcError(reply["error"]["code"], reply["error"]["message"])
        return dict(reply["result"])

    def delivered(self, tx: str) -> dict[str, Any]:
        """Waits for the transfer that a transaction made. The node knows it once it has read its block."""
        for _ in range(1500):
            try:
                transfer = self.rpc("bridge_getTransfer", id=tx)
                if transfer["status"] == "delivered":
                    return transfer
            except RpcError as error:
                if error.code != UNKNOWN_TRANSFER:
                    raise
            time.sleep(0.2)
        raise TimeoutError(f"{tx} was not delivered in five minutes")

    def boxes(self, depositor: str) -> list[tuple[int, bytes]]:
        """The bridge's boxes that a deposit touches: its settings, the lane, the route and the credit."""
        route = self.route.to_bytes(8)
        names = [b"sc", b"sl" + self.peer, b"sr" + route, b"c" + route + encoding.decode_address(depositor)]
        return [(self.app, name) for name in names]

    def send(self, user: User, txn: transaction.Transaction) -> None:
        AtomicTransactionComposer().add_transaction(user.signs(txn)).execute(self.algod, 100)

    def give(self, address: str, amount: int, asset: int | None = None) -> None:
        """Alice pays ALGO, or an asset."""
        alice, params = self.alice.address, self.algod.suggested_params()
        if asset is None:
            self.send(self.alice, transaction.PaymentTxn(alice, params, address, amount))
        else:
            self.send(self.alice, transaction.AssetTransferTxn(alice, params, address, amount, asset))


def method(signature: str) -> abi.Method:
    return abi.Method.from_signature(signature)
