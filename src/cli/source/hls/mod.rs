// SPDX-License-Identifier: MPL-2.0

//! Reads every segment of every variant of an HLS playlist, once.

mod playlist;

use std::time::{Duration, Instant};

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};
use url::Url;

use super::bytes::Bytes;
use super::{Event, Output, POLL, Variant, http, mp4, read_transport};
use crate::cli::failure::Failure;
use crate::transport::has_packets;
use playlist::{Key, Playlist, Resource, Segment};

/// A day of segments of a second, with long names.
const MAX_PLAYLIST_BYTES: usize = 32 << 20;
const MAX_VARIANTS: usize = 256;
/// So many segments in a row may fail before their variant is given up.
const MAX_FAILURES: u32 = 10;
const SHORTEST_RELOAD: Duration = Duration::from_millis(500);

fn load(mut bytes: Bytes) -> Result<Playlist, Failure> {
    match bytes.peek(MAX_PLAYLIST_BYTES + 1)? {
        text if text.len() > MAX_PLAYLIST_BYTES => {
            Err(Failure::other("the playlist is larger than 32 MiB"))
        }
        text => Playlist::parse(&String::from_utf8_lossy(text)),
    }
}

/// A URI without its query, which may hold a token.
fn name(uri: &str) -> &str {
    let path = uri.split(['?', '#']).next().unwrap_or(uri);
    path.rsplit_once('@')
        .map_or(path, |(before, after)| if before.contains("://") { after } else { path })
}

/// Whether it is the sink that has failed, and not what was being read.
fn ends_all(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::Stopped | Failure::Silent | Failure::IsOutput(_) | Failure::Unrepairable(_)
    )
}

/// Opens what a playlist names.
struct Fetcher<'a> {
    client: &'a http::Client,
    output: &'a Output,
    /// Of the playlist, unless that has come on standard input.
    base: Option<&'a Url>,
}

impl Fetcher<'_> {
    fn open(
        &self,
        uri: &str,
        range: Option<std::ops::Range<u64>>,
    ) -> Result<(Bytes, Url), Failure> {
        let url = Url::options().base_url(self.base).parse(uri).map_err(Failure::other)?;
        if http::is_http(url.as_str()) {
            return self.client.open(&url, range, &self.output.sink);
        }
        let path = match url.to_file_path() {
            Ok(path)
                if url.scheme() == "file"
                    && self.base.is_some_and(|base| base.scheme() == "file") =>
            {
                path
            }
            _ => {
                return Err(Failure::other(
                    "only a playlist that is a file may name a file, and any other only http and https",
                ));
            }
        };
        let mut bytes = Bytes::of_path(&path, &self.output.sink)?;
        range.map_or(Ok(()), |range| bytes.restrict(range))?;
        Ok((bytes, url))
    }

    /// `number` is the media sequence number.
    fn open_in_the_clear(&self, resource: &Resource, number: u64) -> Result<Bytes, Failure> {
        let (mut bytes, _) = self.open(&resource.uri, resource.range.clone())?;
        let (uri, vector) = match &resource.key {
            Key::None => return Ok(bytes),
            Key::Aes128(uri, vector) => (uri, vector.unwrap_or(number.into())),
            Key::Unavailable => return Err(Failure::Encrypted),
        };
        let key: [u8; 16] =
            self.open(uri, None)?.0.peek(17)?.try_into().map_err(|_| Failure::Encrypted)?;
        let mut data = bytes.read(u64::MAX)?.to_vec();
        let cipher = cbc::Decryptor::<aes::Aes128>::new(&key.into(), &vector.to_be_bytes().into());
        let len = cipher
            .decrypt_padded::<Pkcs7>(&mut data)
            .map_err(|_| Failure::other("it is cut off, or its key does not fit"))?
            .len();
        data.truncate(len);
        Ok(Bytes::of_memory(data, &self.output.sink))
    }
}

/// A media playlist, and how far it has been read.
struct Rendition {
    output: Output,
    url: Option<Url>,
    next_number: Option<u64>,
    map: Option<Resource>,
    mp4: mp4::Reader,
    /// How many segments in a row have not been read.
    failures: u32,
    /// Absent once no more segments will come.
    reload_at: Option<Instant>,
}

impl Rendition {
    fn new(output: Output) -> Self {
        Self {
            output,
            url: None,
            next_number: None,
            map: None,
            mp4: mp4::Reader::default(),
            failures: 0,
            reload_at: None,
        }
    }

    fn omit(&self, what: &str, failure: Failure) -> Result<(), Failure> {
        if ends_all(&failure) {
            return Err(failure);
        }
        self.output.send(Event::Omission(Failure::other(format!(
            "{what} is not checked to its end: {failure}"
        ))))
    }

    fn read_bytes(
        &mut self,
        resource: &Resource,
        number: u64,
        client: &http::Client,
    ) -> Result<(), Failure> {
        let fetcher = Fetcher { client, output: &self.output, base: self.url.as_ref() };
        let mut bytes = fetcher.open_in_the_clear(resource, number)?;
        let (start, head) = (bytes.position(), bytes.peek(4096)?);
        if mp4::is_first_box(head) {
            self.mp4.read(&mut bytes, &self.output)?;
        } else if has_packets(head) || (head.len() == 188 && head[0] == 0x47) {
            read_transport(&mut bytes, &self.output)?;
            // Unlike a transport stream, a segment ends with a packet.
            if (bytes.position() - start) % 188 != 0 {
                return Err(Failure::Cut(bytes.position(), "inside a packet".to_owned()));
            }
        } else if head.is_empty() {
            return Err(Failure::other("it is empty"));
        } else if is_packed_audio(head) {
            return Err(Failure::NoVideo(String::new()));
        } else {
            return Err(Failure::other("it is neither a transport stream nor MP4"));
        }
        match &resource.range {
            Some(range) if resource.key == Key::None => bytes.skip_to(range.end, "its byte range"),
            _ => Ok(()),
        }
    }

    fn read_segment(
        &mut self,
        segment: &Segment,
        duration: Duration,
        client: &http::Client,
    ) -> Result<(), Failure> {
        let expected = self.next_number.replace(segment.number.saturating_add(1));
        if let Some(first) = expected.filter(|&first| first < segment.number) {
            self.omit(
                &format!("segment number {first}"),
                Failure::other("it left the playlist before it was fetched"),
            )?;
        }
        let is_discontinuous = segment.is_discontinuous
            || segment.is_gap
            || self.failures > 0
            || expected.is_some_and(|first| first < segment.number);
        self.output.send(Event::Segment { is_discontinuous, duration })?;
        if segment.is_gap {
            return Ok(());
        }
        if let Some(map) = segment.map.as_ref().filter(|&map| self.map.as_ref() != Some(map)) {
            self.read_bytes(map, segment.number, client)?;
            self.map = Some(map.clone());
        }
        self.read_bytes(&segment.resource, segment.number, client)
    }

    /// Reads the segments that are new.
    fn take(&mut self, playlist: &Playlist, client: &http::Client) -> Result<(), Failure> {
        if !playlist.variants.is_empty() {
            return Err(Failure::other("it is a multivariant playlist within another"));
        }
        let is_remote = self.url.as_ref().is_some_and(|url| http::is_http(url.as_str()));
        let wait = (playlist.target_duration / 2).clamp(SHORTEST_RELOAD, Duration::from_secs(60));
        self.reload_at = (is_remote && !playlist.has_ended).then(|| Instant::now() + wait);
        // An encoder that starts again counts from a lower number.
        if playlist.segments.last().is_some_and(|last| {
            Some(last.number.saturating_add(1 + playlist.segments.len() as u64)) < self.next_number
        }) {
            (self.next_number, self.failures) = (None, 1);
        }
        let first = self.next_number;
        for segment in playlist.segments.iter().filter(|segment| Some(segment.number) >= first) {
            match self.read_segment(segment, playlist.target_duration, client) {
                Ok(()) => self.failures = 0,
                Err(failure @ (Failure::NoVideo(_) | Failure::Encrypted)) => return Err(failure),
                Err(_) if self.failures == MAX_FAILURES => {
                    return Err(Failure::other("too many segments in a row cannot be read"));
                }
                Err(failure) => {
                    self.failures += 1;
                    self.omit(&format!("the segment {}", name(&segment.resource.uri)), failure)?;
                }
            }
        }
        Ok(())
    }

    /// Fetches the playlist, which `base` names by `uri`, and reads on.
    fn load(
        &mut self,
        uri: &str,
        base: Option<&Url>,
        client: &http::Client,
    ) -> Result<(), Failure> {
        self.reload_at = None;
        let (bytes, url) = Fetcher { client, output: &self.output, base }.open(uri, None)?;
        self.url = Some(url);
        self.take(&load(bytes)?, client)
    }

    /// A variant that fails is left out, and one without video is none of our business.
    fn settle(&mut self, result: Result<(), Failure>) -> Result<(), Failure> {
        let Err(failure) = result else {
            return Ok(());
        };
        self.reload_at = None;
        match (&self.output.variant, failure) {
            (None, failure) => Err(failure),
            (Some(_), Failure::NoVideo(_)) => Ok(()),
            (Some(variant), failure) => {
                self.omit(&format!("the variant {}", variant.name), failure)
            }
        }
    }
}

/// Segments of nothing but audio begin with an ID3 tag, and subtitles with their format's name.
fn is_packed_audio(head: &[u8]) -> bool {
    head.starts_with(b"ID3") || head.starts_with(b"WEBVTT")
}

pub fn read(bytes: Bytes, url: Option<Url>, output: &Output) -> Result<(), Failure> {
    let (playlist, client) = (load(bytes)?, http::Client::default());
    if playlist.variants.len() > MAX_VARIANTS {
        return Err(Failure::other(format!("it has more than {MAX_VARIANTS} variants")));
    }
    let mut live = Vec::new();
    if playlist.variants.is_empty() {
        let mut only = Rendition { url: url.clone(), ..Rendition::new(output.clone()) };
        only.take(&playlist, &client)?;
        live.push(only);
    }
    for (index, uri) in playlist.variants.iter().enumerate() {
        let variant = Some(Variant {
            index,
            name: name(uri).into(),
            has_siblings: playlist.variants.len() > 1,
        });
        let mut rendition = Rendition::new(Output { variant, ..output.clone() });
        let result = rendition.load(uri, url.as_ref(), &client);
        rendition.settle(result)?;
        live.push(rendition);
    }
    if live.iter().any(|one| one.reload_at.is_some()) {
        output.send(Event::Live)?;
    }
    while let Some(next) =
        live.iter_mut().filter(|one| one.reload_at.is_some()).min_by_key(|one| one.reload_at)
    {
        while Some(Instant::now()) < next.reload_at {
            output.sink.poll(None)?;
            std::thread::sleep(POLL);
        }
        let base = next.url.clone();
        let result = next.load(base.as_ref().map_or("", Url::as_str), base.as_ref(), &client);
        next.settle(result)?;
    }
    Ok(())
}
