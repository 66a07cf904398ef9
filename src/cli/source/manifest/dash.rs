// SPDX-License-Identifier: MPL-2.0

//! Follows the representations of an MPD. Those of one id in several periods have one result.

use std::collections::HashMap;
use std::time::SystemTime;

use url::Url;

use super::fetch::Fetcher;
use super::reader::Reader;
use super::{MAX_FAILURES, ends_all, expect_video, reload_time, report, text, wait_until};
use crate::cli::failure::Failure;
use crate::cli::source::mp4::{boxes, subsegments};
use crate::cli::source::{Event, Output, http};
use crate::manifest::dash::{Mpd, Representation};
use crate::manifest::{Protocol, Resource, Role, Variant, VariantStream};
use crate::timestamps::SECOND;

/// A sidx box has up to 65,535 entries of twelve bytes.
const MAX_INDEX_BYTES: usize = 1 << 20;
/// How often new segments are looked for.
const POLL_INTERVAL: i64 = SECOND;
const MAX_IDS: usize = 4096;

/// A representation in one period.
struct Followed {
    /// Its period's name and its id.
    key: (String, String),
    reader: Reader,
    is_given_up: bool,
}

struct Session<'a> {
    client: &'a http::Client,
    output: &'a Output,
    url: Option<Url>,
    variants: HashMap<String, Variant>,
    /// Of the latest MPD.
    followed: Vec<Followed>,
    streams: Vec<VariantStream>,
}

fn read_index(
    representation: &mut Representation,
    index: Resource,
    fetcher: &Fetcher,
) -> Result<(), Failure> {
    let (mut bytes, _) = fetcher.get(&index.uri, index.range)?;
    let (start, data) = (bytes.position(), bytes.peek(MAX_INDEX_BYTES)?);
    let Some(([b's', b'i', b'd', b'x'], header, Some(size))) = boxes::header(data) else {
        return Err(Failure::other("its @indexRange does not begin with a sidx box"));
    };
    let end = start.saturating_add(header.saturating_add(size) as u64);
    representation.list.divide(subsegments(&data[header..], end)?);
    Ok(())
}

impl Session<'_> {
    fn follow(
        &mut self,
        Representation { period, id, role, .. }: &Representation,
        mpd: &Mpd,
    ) -> Followed {
        let index = self.variants.len();
        let has_siblings = || {
            *role != Role::Main
                || mpd
                    .representations
                    .iter()
                    .any(|other| other.role == Role::Main && other.id != *id)
        };
        let variant = self.variants.entry(id.clone()).or_insert_with(|| Variant {
            index,
            name: id.as_str().into(),
            has_siblings: has_siblings(),
        });
        let reader = Reader::new(Some(variant.clone()), *role, self.output);
        Followed { key: (period.clone(), id.clone()), reader, is_given_up: false }
    }

    /// Reads the segments that are new. If it `is_stored`, they are all that there have ever been.
    fn take(&mut self, mpd: Mpd, is_stored: bool) -> Result<(), Failure> {
        let mut known = std::mem::take(&mut self.followed);
        for listed in &mpd.representations {
            let place = known
                .iter()
                .position(|one| (&one.key.0, &one.key.1) == (&listed.period, &listed.id));
            let mut followed =
                place.map_or_else(|| self.follow(listed, &mpd), |place| known.swap_remove(place));
            followed.reader.rendition.period = (mpd.periods > 1).then(|| listed.period.clone());
            self.followed.push(followed);
        }
        self.streams = mpd.representations.iter().map(|listed| listed.stream.clone()).collect();
        if self.variants.len() > MAX_IDS {
            return Err(Failure::other(format!("its representations have had over {MAX_IDS} ids")));
        }
        for (mut listed, followed) in mpd
            .representations
            .into_iter()
            .zip(&mut self.followed)
            .filter(|(_, one)| !one.is_given_up)
        {
            let base = listed.base.take();
            let fetcher = Fetcher {
                client: self.client,
                sink: &self.output.sink,
                origin: self.url.as_ref(),
                base: base.as_ref(),
            };
            let indexed = listed
                .index
                .take()
                .map_or(Ok(()), |index| read_index(&mut listed, index, &fetcher));
            if let (Err(Failure::Absent(_)), Some(base)) = (&indexed, &base) {
                followed.reader.rendition.note_absent(base.path());
            }
            let reader = &mut followed.reader;
            let read = indexed.and_then(|()| reader.take(&listed.list, is_stored, &fetcher));
            if let Err(failure) =
                read.and_then(|()| if is_stored { reader.expect_segments() } else { Ok(()) })
            {
                followed.is_given_up = true;
                followed.reader.omit(&format!("the representation {}", listed.id), failure)?;
            }
        }
        Ok(())
    }

    fn report(&self) -> Result<(), Failure> {
        report(
            Protocol::Dash,
            self.followed.iter().map(|one| &one.reader),
            &self.streams,
            self.output,
        )
    }

    fn fetch(&self) -> Result<String, Failure> {
        let url = self.url.as_ref();
        text(
            Fetcher { client: self.client, sink: &self.output.sink, origin: url, base: url }
                .get("", None)?
                .0,
        )
    }

    fn run(&mut self, mut text: String) -> Result<(), Failure> {
        let is_remote = self.url.as_ref().is_some_and(|url| http::is_http(url.as_str()));
        let (mut update_at, mut failed_updates, mut is_first) = (None, 0, true);
        loop {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64;
            let mpd = Mpd::parse(&text, self.url.as_ref(), now).map_err(Failure::Other)?;
            if mpd.has_remote_elements && is_first {
                self.output.send(Event::Omission(Failure::other(
                    "what the MPD names by xlink:href is not read",
                )))?;
            }
            let (is_live, is_stored) = (mpd.is_dynamic && is_remote, !mpd.is_dynamic && is_first);
            let is_over = mpd.update_period.is_none()
                && mpd.representations.iter().all(|one| one.list.promises.has_ended);
            update_at = update_at.or(mpd.update_period.map(|period| reload_time(period / 2)));
            if is_live && std::mem::take(&mut is_first) {
                self.output.send(Event::Live)?;
            }
            self.take(mpd, is_stored)?;
            if !is_live || is_over {
                return Ok(());
            }
            self.report()?;
            wait_until(reload_time(POLL_INTERVAL), self.output)?;
            match update_at.take_if(|time| *time <= std::time::Instant::now()).map(|_| self.fetch())
            {
                Some(Ok(update)) => (text, failed_updates) = (update, 0),
                Some(Err(failure)) if ends_all(&failure) || failed_updates == MAX_FAILURES => {
                    return Err(failure);
                }
                Some(Err(_)) => failed_updates += 1,
                None => {}
            }
        }
    }
}

pub fn read(
    text: String,
    url: Option<Url>,
    client: &http::Client,
    output: &Output,
) -> Result<(), Failure> {
    let mut session = Session {
        client,
        output,
        url,
        variants: HashMap::new(),
        followed: Vec::new(),
        streams: Vec::new(),
    };
    let result = session.run(text);
    session.report()?;
    result.and_then(|()| expect_video(session.followed.iter().map(|one| &one.reader)))
}
