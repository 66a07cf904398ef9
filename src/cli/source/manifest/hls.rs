// SPDX-License-Identifier: MPL-2.0

//! Follows the media playlists of HLS.

use std::time::{Duration, Instant};

use url::Url;

use super::fetch::Fetcher;
use super::reader::Reader;
use super::{MAX_FAILURES, ends_all, expect_video, reload_time, report, text, wait_until};
use crate::cli::failure::Failure;
use crate::cli::source::{Event, Output, http};
use crate::manifest::hls::Playlist;
use crate::manifest::{Protocol, Role, Variant, public_name};

/// While playlists are reloaded, their claims are judged so often.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

struct MediaPlaylist {
    reader: Reader,
    url: Option<Url>,
    /// Absent once no more segments will come.
    reload_at: Option<Instant>,
    failed_reloads: u32,
}

struct Session<'a> {
    client: &'a http::Client,
    output: &'a Output,
    /// The one that the user has named, and those that it lists or else itself.
    playlist: Playlist,
    media: Vec<MediaPlaylist>,
}

fn fetch(
    uri: &str,
    from: Option<&Url>,
    client: &http::Client,
    output: &Output,
) -> Result<(Playlist, Url), Failure> {
    let (bytes, url) =
        Fetcher { client, sink: &output.sink, origin: from, base: from }.get(uri, None)?;
    match Playlist::parse(&text(bytes)?).map_err(Failure::Other)? {
        playlist if playlist.renditions.is_empty() => Ok((playlist, url)),
        _ => Err(Failure::other("it is a multivariant playlist within another")),
    }
}

impl MediaPlaylist {
    fn new(variant: Option<Variant>, role: Role, output: &Output) -> Self {
        Self {
            reader: Reader::new(variant, role, output),
            url: None,
            reload_at: None,
            failed_reloads: 0,
        }
    }

    /// Reads the segments that are new.
    fn take(
        &mut self,
        playlist: &Playlist,
        client: &http::Client,
        output: &Output,
    ) -> Result<(), Failure> {
        let (promises, url) = (playlist.list.promises, self.url.as_ref());
        let is_live = !promises.has_ended && url.is_some_and(|url| http::is_http(url.as_str()));
        let is_stored = promises.has_ended && self.reload_at.is_none();
        self.reload_at = is_live.then(|| reload_time(promises.max_duration.unwrap_or(0) / 2));
        self.failed_reloads = 0;
        self.reader.take(
            &playlist.list,
            is_stored,
            &Fetcher { client, sink: &output.sink, origin: url, base: url },
        )?;
        if is_live { Ok(()) } else { self.reader.expect_segments() }
    }

    fn reload(&mut self, client: &http::Client, output: &Output) -> Result<(), Failure> {
        match fetch("", self.url.as_ref(), client, output) {
            Ok((playlist, _)) => self.take(&playlist, client, output),
            Err(failure) if ends_all(&failure) || self.failed_reloads == MAX_FAILURES => {
                Err(failure)
            }
            Err(_) => {
                self.failed_reloads += 1;
                self.reload_at = Some(reload_time(self.reader.rendition.max_duration() / 2));
                Ok(())
            }
        }
    }

    /// One among others that fails is left out.
    fn settle(&mut self, result: Result<(), Failure>) -> Result<(), Failure> {
        let Err(failure) = result else {
            return Ok(());
        };
        self.reload_at = None;
        match self.reader.rendition.variant.clone() {
            Some(variant) => self.reader.omit(&format!("the variant {}", variant.name), failure),
            None => Err(failure),
        }
    }
}

impl Session<'_> {
    fn report(&self) -> Result<(), Failure> {
        report(
            Protocol::Hls,
            self.media.iter().map(|media| &media.reader),
            &self.playlist.streams,
            self.output,
        )
    }

    fn load(&mut self, url: Option<Url>) -> Result<(), Failure> {
        let Self { client, output, ref playlist, ref mut media } = *self;
        if playlist.renditions.is_empty() {
            let only = &mut media[0];
            only.url = url;
            let result = only.take(playlist, client, output);
            return only.settle(result);
        }
        for ((uri, _), media) in playlist.renditions.iter().zip(media) {
            let result = fetch(uri, url.as_ref(), client, output).and_then(|(own, url)| {
                media.url = Some(url);
                media.take(&own, client, output)
            });
            if let Err(Failure::Absent(_)) = result {
                media.reader.rendition.note_absent(uri);
            }
            media.settle(result)?;
        }
        Ok(())
    }

    fn follow(&mut self) -> Result<(), Failure> {
        let mut reported = None::<Instant>;
        while let Some((time, index)) = self
            .media
            .iter()
            .zip(0..)
            .filter_map(|(media, index)| Some((media.reload_at?, index)))
            .min()
        {
            if reported.is_none_or(|reported| reported.elapsed() >= REPORT_INTERVAL) {
                self.output.send(Event::Live)?;
                self.report()?;
                reported = Some(Instant::now());
            }
            wait_until(time, self.output)?;
            let media: &mut MediaPlaylist = &mut self.media[index];
            let result = media.reload(self.client, self.output);
            media.settle(result)?;
        }
        Ok(())
    }
}

pub fn read(
    text: &str,
    url: Option<Url>,
    client: &http::Client,
    output: &Output,
) -> Result<(), Failure> {
    let playlist = Playlist::parse(text).map_err(Failure::Other)?;
    let videos = playlist.renditions.iter().filter(|(_, role)| *role == Role::Main).count();
    let listed = |(index, (uri, role)): (usize, &(String, Role))| {
        let variant = Variant {
            index,
            name: public_name(uri).into(),
            has_siblings: videos > 1 || *role != Role::Main,
        };
        let mut media = MediaPlaylist::new(Some(variant), *role, output);
        media.reader.rendition.start_with_sap = playlist.list.promises.start_with_sap;
        media
    };
    let mut media: Vec<_> = playlist.renditions.iter().enumerate().map(listed).collect();
    media.extend(media.is_empty().then(|| MediaPlaylist::new(None, Role::Main, output)));
    let mut session = Session { client, output, playlist, media };
    let result = session.load(url).and_then(|()| session.follow());
    session.report()?;
    result.and_then(|()| expect_video(session.media.iter().map(|media| &media.reader)))
}
