// SPDX-License-Identifier: MPL-2.0

//! Fetches files, playlists and segments over HTTP.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ureq::ResponseExt;
use ureq::tls::{RootCerts, TlsConfig};
use url::Url;

use super::Sink;
use super::bytes::Bytes;
use super::pipe::{Call, Pipe};
use crate::cli::failure::Failure;

/// For a connection, and then for the response's head.
pub const TIMEOUT: Duration = Duration::from_secs(15);

/// Ends a response that has stalled, and with it the thread that reads one which has been given up.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);

pub fn is_http(uri: &str) -> bool {
    uri.starts_with("http://") || uri.starts_with("https://")
}

/// Keeps connections open from one request to the next.
pub struct Client(ureq::Agent);

impl Default for Client {
    fn default() -> Self {
        let config = ureq::Agent::config_builder()
            .tls_config(TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build())
            .user_agent(concat!("hrdcheck/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(TIMEOUT))
            .timeout_recv_response(Some(TIMEOUT))
            .timeout_per_read(Some(LONGEST_SILENCE));
        Self(config.build().into())
    }
}

/// Says in words that it has stalled.
struct Body(ureq::BodyReader<'static>);

impl Read for Body {
    fn read(&mut self, block: &mut [u8]) -> io::Result<usize> {
        self.0.read(block).map_err(|error| match ureq::Error::from(error) {
            ureq::Error::Timeout(_) => io::Error::other(format!(
                "the server has sent nothing for {} s",
                LONGEST_SILENCE.as_secs()
            )),
            other => other.into_io(),
        })
    }
}

struct Response {
    body: Pipe,
    /// That redirections have led to.
    url: Url,
    is_part: bool,
    is_endless: bool,
}

/// One that has been sent. Its body begins to be read before anybody waits for it.
pub struct Request {
    call: Call<Response>,
    range: Option<Range<u64>>,
}

fn failure(error: ureq::Error) -> Failure {
    match error {
        ureq::Error::StatusCode(status @ (404 | 410)) => {
            Failure::Absent(format!("HTTP status {status}"))
        }
        error => Failure::other(error),
    }
}

impl Client {
    pub fn request(&self, url: &Url, range: Option<Range<u64>>) -> Result<Request, Failure> {
        let mut request = self.0.get(url.as_str());
        if let Some(Range { start, end }) = range {
            request = request.header("Range", format!("bytes={start}-{}", end.saturating_sub(1)));
        }
        let call = Call::start(move || {
            let response = request.call().map_err(failure)?;
            Ok(Response {
                url: Url::parse(&response.get_uri().to_string()).map_err(Failure::other)?,
                is_part: response.status() == ureq::http::StatusCode::PARTIAL_CONTENT,
                is_endless: response.body().content_length().is_none(),
                body: Pipe::new(Body(response.into_body().into_reader()))?,
            })
        })?;
        Ok(Request { call, range })
    }
}

impl Request {
    /// Returns the body, and the URL that redirections have led to. With `patience`, the body has to end.
    pub fn open(
        self,
        sink: &Arc<dyn Sink>,
        patience: Option<Duration>,
    ) -> Result<(Bytes, Url), Failure> {
        let Response { body, url, is_part, is_endless } = self.call.wait(&**sink)?;
        // A server may ignore the range.
        let position = self.range.as_ref().filter(|_| is_part).map_or(0, |range| range.start);
        let mut bytes = Bytes::of_pipe(body, position, sink);
        bytes.is_endless = is_endless;
        patience.into_iter().for_each(|time| bytes.expect_end(time));
        self.range.map_or(Ok(()), |range| bytes.restrict(range))?;
        Ok((bytes, url))
    }
}
