//! The adapter against a replica that alters what a real one answers.

use std::sync::{Arc, Mutex};

use ducat_adapter::{Chain, ChainError};
use ducat_contracts::{Account, ChainId};
use ducat_http::{
    Client, Endpoint, Request, Server, StatusCode,
    server::{self, Limits},
};
use ducat_pbft::{
    PbftChain,
    api::{self, Admission, Reading},
};

use crate::support::*;

/// Passes reads on to `url`, and lets `alter` at each reply. It swallows transactions, and says it took them.
async fn liar(url: &str, alter: impl Fn(&mut Reading) + Send + Sync + 'static) -> Server {
    let (honest, alter) = (Client::single(url).unwrap(), Arc::new(alter));
    let handler = move |request: server::Request| {
        let (honest, alter) = (honest.clone(), alter.clone());
        async move {
            let body = if request.uri().path() == api::SUBMIT {
                ducat_codec::encode(&vec![Admission::Accepted])
            } else {
                let reply =
                    honest.send(&Request::post(api::READ, api::BINARY, request.into_body())).await.unwrap();
                let mut reading = ducat_codec::decode(&reply.body).unwrap();
                alter(&mut reading);
                ducat_codec::encode(&reading)
            };
            server::response(StatusCode::OK, api::BINARY, body)
        }
    };
    Server::bind("127.0.0.1:0", Limits::default(), handler).await.unwrap()
}

fn connect(running: &Running, urls: &[&str]) -> PbftChain {
    ducat_pbft::connect(running.chain.id(), urls.iter().copied().map(Endpoint::new)).unwrap()
}

/// Changes the last byte of the last place where the answer holds `bytes`.
fn flip(reading: &mut Reading, bytes: &[u8]) {
    let mut answer = reading.answer.to_vec();
    let at = answer
        .windows(bytes.len())
        .rposition(|window| window == bytes)
        .expect("the answer holds these bytes");
    answer[at + bytes.len() - 1] ^= 1;
    reading.answer = answer.into();
}

#[tokio::test]
async fn a_forged_header_is_refused_with_the_reason_and_the_next_replica_is_asked() {
    let running = Running::start(&[1, 1]).await;
    let honest = &running.network.files.replicas[0].url;
    type Forgery = (fn(&mut Reading), &'static str);
    let forgeries: [Forgery; 5] = [
        (|reading| reading.header.commit.votes.truncate(1), "the votes weigh 1, and 2 is needed"),
        (|reading| reading.header.commit.votes[1].1.0[0] ^= 1, "the signature of voter 1"),
        (|reading| reading.header.header.results.0[0] ^= 1, "not for the header"),
        (|reading| reading.header.header.epoch = 1, "known up to epoch 0"),
        (|reading| reading.genesis.as_mut().unwrap().validators.truncate(1), "another chain"),
    ];
    for (forge, reason) in forgeries {
        let liar = liar(honest, forge).await;
        let error = connect(&running, &[&liar.url()]).balance(&BOB, GOLD).await.unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
        assert_eq!(connect(&running, &[&liar.url(), honest]).balance(&BOB, GOLD).await, Ok(0));
    }
    let stranger = ducat_pbft::connect(ChainId([3; 32]), [Endpoint::new(honest)]).unwrap();
    assert!(
        stranger.diagnose().await.iter().all(|check| !check.ok && check.detail.contains("another chain"))
    );
}

#[tokio::test]
async fn a_forged_balance_receipt_or_certificate_is_refused() {
    let running = Running::start(&[1]).await;
    let honest = &running.network.files.replicas[0].url;
    let (seq, origin) = running.deposit(7).await;
    let head = certificate(&running.chain, &(seq, origin.clone())).await.checkpoint.head;
    let is_unverified = |error| matches!(error, Some(ChainError::Unverified(_)));

    let richer = liar(honest, |reading| flip(reading, &ducat_codec::encode(&(SUPPLY - 7)))).await;
    assert!(is_unverified(
        connect(&running, &[&richer.url()]).balance(&Account::from(&alice()), GOLD).await.err()
    ));
    let redirected = liar(honest, |reading| flip(reading, &BOB.0)).await;
    assert!(is_unverified(connect(&running, &[&redirected.url()]).scan(origin.height).await.err()));
    let forked = liar(honest, move |reading| flip(reading, &head)).await;
    assert!(is_unverified(connect(&running, &[&forked.url()]).prove(&PEER, seq, &origin).await.err()));
}

#[tokio::test]
async fn a_client_never_goes_back_to_an_older_state() {
    let running = Running::start(&[1]).await;
    let honest = &running.network.files.replicas[0].url;
    let (recorded, replaying) = (Arc::new(Mutex::new(None)), Arc::new(Mutex::new(false)));
    let switch = replaying.clone();
    let replayer = liar(honest, move |reading| {
        let first = recorded.lock().unwrap().get_or_insert_with(|| reading.clone()).clone();
        if *switch.lock().unwrap() {
            *reading = first;
        }
    })
    .await;
    let client = connect(&running, &[&replayer.url()]);
    assert_eq!(client.balance(&BOB, GOLD).await, Ok(0));
    running.chain.execute(&alice(), &pay(5)).await.unwrap();
    assert_eq!(client.balance(&BOB, GOLD).await, Ok(5));
    *replaying.lock().unwrap() = true;
    assert!(client.balance(&BOB, GOLD).await.unwrap_err().to_string().contains("is behind"));
}

#[tokio::test]
async fn a_call_gets_past_a_replica_that_swallows_it() {
    let running = Running::start(&[1]).await;
    let honest = &running.network.files.replicas[0].url;
    let swallower = liar(honest, |_| {}).await;
    let client = connect(&running, &[&swallower.url(), honest]);
    client.execute(&alice(), &pay(5)).await.unwrap();
    assert_eq!(client.balance(&BOB, GOLD).await, Ok(5));
}
