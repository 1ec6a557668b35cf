use std::time::{Duration, Instant, SystemTime};

use ducat_http::{Client, Endpoint, Fault, NodeId, Options, Request};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::mock::{Mock, client, closed_port, faults, status};

async fn body(client: &Client) -> String {
    String::from_utf8(client.send(&Request::get("/")).await.unwrap().body.into()).unwrap()
}

async fn limiting(retry_after: String, times: usize) -> Mock {
    Mock::new(move |_, earlier| {
        if earlier >= times {
            return status(200, "again");
        }
        let mut response = status(429, "")?;
        response.headers_mut().insert("retry-after", retry_after.parse().unwrap());
        Some(response)
    })
    .await
}

#[tokio::test]
async fn a_node_that_is_down_is_replaced_and_rests() {
    let ((_held, down), good) = (closed_port(), Mock::saying("good").await);
    let client = client([down, good.url()]);
    for _ in 0..3 {
        assert_eq!(body(&client).await, "good");
    }
    let health = client.health();
    assert!(matches!(&health[0].fault, Some(Fault::Down(why)) if why.contains("refused")), "{health:?}");
    assert!(health[0].resting.is_some() && health[1].latency.is_some());
    assert_eq!((health[0].faults, health[1].replies, &health[1].fault), (1, 3, &None));
}

#[tokio::test]
async fn only_statuses_about_the_node_fail_over() {
    let good = Mock::saying("good").await;
    let about_the_node = [
        (302, "invalid"),
        (401, "unauthorized"),
        (403, "unauthorized"),
        (429, "rate_limited"),
        (503, "down"),
    ];
    for (code, kind) in about_the_node {
        let bad = Mock::new(move |_, _| status(code, "bad")).await;
        let client = client([bad.url(), good.url()]);
        assert_eq!(body(&client).await, "good");
        assert_eq!(client.health()[0].fault.as_ref().unwrap().kind(), kind);
    }
    for code in [400, 404, 500] {
        let first = Mock::new(move |_, _| status(code, "first")).await;
        assert_eq!(body(&client([first.url(), good.url()])).await, "first");
    }
}

#[tokio::test]
async fn a_mute_node_costs_one_time_out() {
    let (mute, good) = (Mock::new(|_, _| None).await, Mock::saying("good").await);
    let client = client([mute.url(), good.url()]);
    let timeout = Duration::from_secs(5);
    for _ in 0..3 {
        assert_eq!(client.send(&Request::get("/").timeout(timeout)).await.unwrap().node, NodeId(1));
    }
    assert_eq!((mute.hits(), client.health()[0].fault.clone()), (1, Some(Fault::Mute(timeout))));
}

#[tokio::test]
async fn the_time_out_covers_a_body_that_never_ends() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = client([format!("http://{}", listener.local_addr().unwrap())]);
    let request = Request::get("/").timeout(Duration::from_secs(3));
    let node = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.read_u8().await.unwrap();
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nhalf").await.unwrap();
        stream
    };
    let (result, _open) = tokio::join!(client.send(&request), node);
    assert!(matches!(faults(result.unwrap_err())[..], [Fault::Mute(_)]));
}

#[tokio::test]
async fn a_kept_alive_connection_is_reused_and_its_loss_is_no_fault() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = client([format!("http://{}", listener.local_addr().unwrap())]);
    // Each connection gets two replies that bear its number, and is closed during the third request.
    tokio::spawn(async move {
        for number in 0..2 {
            let (mut stream, _) = listener.accept().await.unwrap();
            for served in 0..3 {
                let mut head = Vec::new();
                while !head.ends_with(b"\r\n\r\n") {
                    head.push(stream.read_u8().await.unwrap());
                }
                if served < 2 {
                    let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\n{number}");
                    stream.write_all(reply.as_bytes()).await.unwrap();
                }
            }
        }
    });
    assert_eq!([body(&client).await, body(&client).await, body(&client).await], ["0", "0", "1"]);
    assert_eq!(client.health()[0].faults, 0);
}

#[tokio::test]
async fn a_reply_is_bounded() {
    let node = Mock::saying("12345").await;
    let client = client([node.url()]);
    assert_eq!(client.send(&Request::get("/").max_reply(5)).await.unwrap().body, "12345");
    assert_eq!(faults(client.send(&Request::get("/").max_reply(4)).await.unwrap_err()), [Fault::TooLarge(4)]);
}

#[tokio::test]
async fn retry_after_is_obeyed_even_by_the_last_node() {
    let in_an_hour = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3600));
    for retry_after in ["300".to_owned(), in_an_hour, u64::MAX.to_string()] {
        let node = limiting(retry_after, 1).await;
        let client = client([node.url()]);
        for _ in 0..2 {
            let error = client.send(&Request::get("/")).await.unwrap_err();
            assert!(matches!(faults(error)[..], [Fault::RateLimited { retry_after: Some(_) }]));
        }
        assert_eq!(node.hits(), 1);
        assert!(client.health()[0].resting.unwrap() <= Duration::from_secs(600));
    }
}

#[tokio::test]
async fn a_short_retry_after_is_waited_out() {
    let node = limiting("1".into(), 1).await;
    let (client, start) = (client([node.url()]), Instant::now());
    client.send(&Request::get("/")).await.unwrap_err();
    assert_eq!(body(&client).await, "again");
    assert!(start.elapsed() >= Duration::from_secs(1));
}

#[tokio::test]
async fn the_preferred_node_is_taken_back_after_its_rest() {
    let first =
        Mock::new(|_, earlier| if earlier < 2 { status(503, "") } else { status(200, "first") }).await;
    let second = Mock::saying("second").await;
    let options = Options { min_backoff: Duration::from_millis(5), ..Options::default() };
    let client = Client::new([first.url(), second.url()].map(Endpoint::new), options).unwrap();
    let recovered = async {
        while body(&client).await != "first" {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), recovered).await.unwrap();
    assert_eq!((client.health()[0].faults, &client.health()[0].fault), (2, &None));
}

#[tokio::test]
async fn the_caller_can_refuse_a_reply_or_report_a_node() {
    let nodes = [Mock::saying("7").await, Mock::saying("9").await, Mock::saying("10").await];
    let client = client(nodes.iter().map(Mock::url));
    let fresh = |reply: ducat_http::Reply| match reply.json()? {
        height @ ..9u64 => Err(Fault::Behind(format!("at height {height}"))),
        height => Ok(height),
    };
    assert_eq!(client.send_checked(&Request::get("/"), fresh).await, Ok(9));
    client.report(NodeId(1), Fault::Behind("stalled".into()));
    assert_eq!(body(&client).await, "10");
    // A resting node can still be probed, and is well again if it answers.
    assert_eq!(client.send(&Request::get("/").only(NodeId(0))).await.unwrap().body, "7");
    assert_eq!(body(&client).await, "7");
    assert_eq!(client.send(&Request::get("/").except(&[NodeId(0)])).await.unwrap().body, "10");
}

#[tokio::test]
async fn a_node_that_lacks_one_thing_stays_in_use() {
    let (pruned, archive) = (Mock::saying("pruned").await, Mock::saying("archive").await);
    let client = client([pruned.url(), archive.url()]);
    let old = |reply: ducat_http::Reply| match &reply.body[..] {
        b"pruned" => Err(Fault::Lacks("block 3".into())),
        _ => Ok(reply.node),
    };
    assert_eq!(client.send_checked(&Request::get("/"), old).await, Ok(NodeId(1)));
    assert_eq!(body(&client).await, "pruned");
}

#[tokio::test]
async fn the_error_names_every_node() {
    let ((_held, down), locked) = (closed_port(), Mock::new(|_, _| status(401, "")).await);
    let message =
        client([down.clone(), locked.url()]).send(&Request::get("/")).await.unwrap_err().to_string();
    assert!(message.starts_with(&format!("node {down} is down")), "{message}");
    assert!(message.contains(&format!("node {} refused our credentials", locked.url())), "{message}");
}
