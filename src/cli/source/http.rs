// SPDX-License-Identifier: MPL-2.0

//! Fetches files, playlists and segments over HTTP.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ureq::ResponseExt;
use ureq::tls::{RootCerts, TlsConfig};
use url::Url;

use super::Sink;
use super::bytes::Bytes;
use super::pipe::{self, Pipe};
use crate::cli::failure::Failure;

/// For a connection, and then for the response's head.
const TIMEOUT: Duration = Duration::from_secs(15);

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
            .timeout_recv_response(Some(TIMEOUT));
        Self(config.build().into())
    }
}

impl Client {
    /// Returns the body, and the URL that redirections have led to.
    pub fn open(
        &self,
        url: &Url,
        range: Option<Range<u64>>,
        sink: &Arc<dyn Sink>,
    ) -> Result<(Bytes, Url), Failure> {
        let mut request = self.0.get(url.as_str());
        if let Some(Range { start, end }) = range {
            request = request.header("Range", format!("bytes={start}-{}", end.saturating_sub(1)));
        }
        let response = pipe::call(&**sink, move || request.call().map_err(Failure::other))?;
        let url = Url::parse(&response.get_uri().to_string()).map_err(Failure::other)?;
        // A server may ignore the range.
        let is_part = response.status() == ureq::http::StatusCode::PARTIAL_CONTENT;
        let position = if is_part { range.as_ref().map_or(0, |range| range.start) } else { 0 };
        let is_endless = response.body().content_length().is_none();
        let mut bytes =
            Bytes::of_pipe(Pipe::new(response.into_body().into_reader())?, position, sink);
        bytes.is_endless = is_endless;
        range.map_or(Ok(()), |range| bytes.restrict(range))?;
        Ok((bytes, url))
    }
}
