//! Starting a live log, before the first commit and after a fold.

use super::Writer;
use super::appender::Appender;
use crate::error::Result;
use crate::store::header::{Body, Live, Named, Tip};
use crate::store::log;
use crate::store::log::record::CommitRecord;
use crate::store::seam::{Barrier, Disk};
use crate::store::{BLOCK, random_id};
use crate::sys::Map;

impl Writer {
    /// Makes sure that a durable header names a live log, and that the log is open.
    pub(super) fn open_log(&mut self) -> Result<()> {
        self.adopt()?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut self.log_map)?;
        }
        if self.header.live().is_some() {
            return Ok(());
        }
        let index = CommitRecord::encode_first(&self.last);
        let begin = |log: &Disk, id: u64, start: u64| {
            let (mut appender, mut map) = (Appender::after(Tip { end: start, checksum: id }), Map::default());
            appender.finish(log, index, None)?;
            log.map(&mut map, appender.tip().end)?;
            log.sync(Barrier::LogStart)?;
            Ok((Named { id, start, tip: appender.tip(), carried: appender.tip().end, folded: 0 }, map))
        };
        let (log, map) = match self.header.linked() {
            // Snapshots may be reading the linked records and their pages, so the chain starts after them.
            Some(linked) => begin(self.log.disk(), linked.id, self.log.disk().facts()?.len.next_multiple_of(BLOCK))?,
            None => {
                let id = random_id();
                self.log.start(&self.main, id, |log| {
                    log.write(0, &log::first_bytes(id)).and_then(|()| begin(log, id, BLOCK))
                })?
            }
        };
        let tail = self.header.tail();
        (self.appender, self.openable, self.log_map) = (Appender::after(log.tip), vec![self.last.number], map);
        self.switch_header(Body::Live(Live { voucher: 0, log, successor: None }), Barrier::Live)?;
        // The log has the catalog now, and new pages may take its place.
        self.main.punch(tail.start..tail.end.next_multiple_of(BLOCK));
        Ok(())
    }
}
