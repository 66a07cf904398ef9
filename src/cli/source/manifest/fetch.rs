// SPDX-License-Identifier: MPL-2.0

//! Opens what a manifest names.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use crate::cli::failure::Failure;
use crate::cli::source::bytes::Bytes;
use crate::cli::source::{Sink, http};

pub struct Fetcher<'a> {
    pub client: &'a http::Client,
    pub sink: &'a Arc<dyn Sink>,
    /// Where the manifest has come from, unless that is standard input, and what its URIs are relative to.
    pub origin: Option<&'a Url>,
    pub base: Option<&'a Url>,
}

pub enum Request {
    Http(http::Request),
    File(Url, Option<Range<u64>>),
}

impl Fetcher<'_> {
    pub fn request(&self, uri: &str, range: Option<Range<u64>>) -> Result<Request, Failure> {
        let url = Url::options().base_url(self.base).parse(uri).map_err(Failure::other)?;
        match url.scheme() {
            "http" | "https" => self.client.request(&url, range).map(Request::Http),
            "file" if self.origin.is_some_and(|origin| origin.scheme() == "file") => {
                Ok(Request::File(url, range))
            }
            _ => Err(Failure::other(
                "only a manifest that is a file may name a file, and any other only http and https",
            )),
        }
    }

    /// Returns the bytes and where they come from. A server may take `patience` in all to send them.
    pub fn open(&self, request: Request, patience: Duration) -> Result<(Bytes, Url), Failure> {
        let (url, range) = match request {
            Request::Http(request) => return request.open(self.sink, Some(patience)),
            Request::File(url, range) => (url, range),
        };
        let path =
            url.to_file_path().map_err(|()| Failure::other("it is a file on another machine"))?;
        let mut bytes = match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(Failure::Absent("no such file".to_owned()))
            }
            Ok(found) if !found.is_file() => Err(Failure::other("it is not a plain file")),
            _ => Bytes::of_path(&path, self.sink),
        }?;
        range.map_or(Ok(()), |range| bytes.restrict(range))?;
        Ok((bytes, url))
    }

    /// For something small.
    pub fn get(&self, uri: &str, range: Option<Range<u64>>) -> Result<(Bytes, Url), Failure> {
        self.open(self.request(uri, range)?, http::TIMEOUT)
    }
}
