// SPDX-License-Identifier: MPL-2.0

//! The HTTP server, with limits on what a client can cost.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::task::JoinHandle;

use super::status::StatusPage;
use crate::cli::channel::Channel;
use crate::cli::output::{complain, metrics};
use crate::cli::source::POLL;

/// One more takes the place of the oldest, so that idle clients lock nobody out.
const MAX_CLIENTS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
const LONGEST_CONNECTION: Duration = Duration::from_secs(10);

pub fn bind(address: SocketAddr) -> Result<TcpListener, String> {
    TcpListener::bind(address).map_err(|error| format!("cannot listen on {address}: {error}"))
}

struct Site {
    channels: Arc<[Arc<Channel>]>,
    status: Arc<StatusPage>,
}

impl Site {
    fn respond(&self, path: &str) -> Response<Full<Bytes>> {
        let plain = "text/plain; version=0.0.4; charset=utf-8";
        let (status, kind, body) = match path {
            "/" => (StatusCode::OK, "text/html; charset=utf-8", self.status.render()),
            "/metrics" => match metrics::render(&self.channels) {
                Ok(text) => (StatusCode::OK, plain, text),
                Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, plain, error.to_string()),
            },
            _ => (
                StatusCode::NOT_FOUND,
                plain,
                "The status is at /, and the metrics at /metrics.\n".to_owned(),
            ),
        };
        let mut response = Response::new(body.into());
        *response.status_mut() = status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        response
    }
}

async fn accept(listener: tokio::net::TcpListener, site: Arc<Site>) {
    let mut clients = VecDeque::<JoinHandle<_>>::new();
    loop {
        let accepted = listener.accept().await;
        clients.retain(|client| !client.is_finished());
        // Accepting fails when there are no more descriptors.
        if (accepted.is_err() || clients.len() >= MAX_CLIENTS)
            && let Some(oldest) = clients.pop_front()
        {
            oldest.abort();
            let _ = oldest.await;
        } else if accepted.is_err() {
            tokio::time::sleep(POLL).await;
        }
        let Ok((stream, _)) = accepted else {
            continue;
        };
        let site = site.clone();
        let service = service_fn(move |request: Request<_>| {
            std::future::ready(Ok::<_, Infallible>(site.respond(request.uri().path())))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), service);
        clients.push_back(tokio::spawn(tokio::time::timeout(LONGEST_CONNECTION, connection)));
    }
}

/// Serves until the process ends.
pub fn serve(listener: TcpListener, channels: Arc<[Arc<Channel>]>) -> std::io::Result<()> {
    let address = listener.local_addr()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    complain(&format!("metrics at http://{address}/metrics, and the status at http://{address}/"));
    let site = Arc::new(Site { status: StatusPage::watch(channels.clone()), channels });
    std::thread::spawn(move || runtime.block_on(accept(listener, site)));
    Ok(())
}
