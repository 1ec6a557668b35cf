use ducat_contracts::tree::Frontier;
use ducat_contracts::{
    Account, Action, Assurance, ChainId, Checkpoint, Hash, Message, Proposal, Roster, RouteId, RouteTerms,
    fold,
};
use serde_json::Value;

fn vectors() -> Value {
    serde_json::from_str(include_str!("../../vectors/lane.json")).unwrap()
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn hash(value: &Value) -> Hash {
    bytes(value).try_into().unwrap()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| value.as_str().unwrap().parse().unwrap())
}

#[test]
fn everything_hashed_or_signed_has_the_published_bytes() {
    let v = vectors();
    let [source, destination] = ["source", "destination"].map(|end| {
        let id = ChainId::new(&hash(&v[end]["genesis"]), number(&v[end]["contract"]));
        assert_eq!(id.0, hash(&v[end]["id"]));
        id
    });
    let route = RouteId::new(&source, &destination, number(&v["route"]["locked"]), 6);
    assert_eq!(route.to_string(), v["route"]["id"]);

    let (mut head, mut tree) = (source.empty_head(&destination), Frontier::default());
    assert_eq!(head, hash(&v["empty_head"]));
    for (seq, vector) in (0..).zip(v["messages"].as_array().unwrap()) {
        let message = Message::decode(&bytes(&vector["bytes"])).unwrap();
        assert_eq!(
            (message.seq, message.amount, message.fee),
            (seq, number(&vector["amount"]), number(&vector["fee"]))
        );
        assert_eq!(message.encode(), bytes(&vector["bytes"]));
        head = fold(&head, &message.digest());
        tree.push(head, |_, _| {});
        assert_eq!((head, tree.root()), (hash(&vector["head"]), Some(hash(&vector["root"]))));
    }
    let (epoch, time) = (number(&v["checkpoint"]["epoch"]), number(&v["checkpoint"]["time"]));
    let checkpoint =
        Checkpoint { source, destination, epoch, count: 7, head, root: tree.root().unwrap(), time };
    assert_eq!(checkpoint.digest(), hash(&v["checkpoint"]["digest"]));

    let members = serde_json::from_value(v["roster"]["members"].clone()).unwrap();
    let roster = Roster { epoch, beacon: hash(&v["roster"]["beacon"]), members };
    assert_eq!(roster.commitment(), hash(&v["roster"]["commitment"]));

    let [limit, window, minimum, fee, byte_fee, dust, nonce] =
        ["limit", "window", "minimum", "fee", "byte_fee", "dust", "nonce"]
            .map(|field| number(&v["set_route"][field]));
    let action = Action::SetRoute {
        route,
        terms: RouteTerms { limit, window, minimum, fee, byte_fee, dust, assurance: Assurance::Both },
    };
    assert_eq!(action.encode(), bytes(&v["set_route"]["action"]));
    assert_eq!(Proposal::new(nonce, action).digest(&destination), hash(&v["set_route"]["digest"]));
}

#[test]
fn a_message_has_one_encoding() {
    let v = vectors();
    for malformed in v["malformed"].as_array().unwrap() {
        assert!(Message::decode(&bytes(malformed)).is_err(), "{malformed}");
    }
    for vector in v["messages"].as_array().unwrap() {
        for bit in 0..8 * Message::HEADER {
            let mut flipped = bytes(&vector["bytes"]);
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(Message::decode(&flipped).ok().is_none_or(|message| message.encode() == flipped));
        }
    }
}

#[test]
fn keys_are_hex_for_people_and_raw_on_the_wire() {
    let account = Account([0xab; 32]);
    assert_eq!(serde_json::to_value(account).unwrap(), "ab".repeat(32));
    assert_eq!(ducat_codec::encode(&account), account.0);
    assert!(serde_json::from_str::<Account>("\"abab\"").unwrap_err().to_string().contains("64 hex digits"));
}
