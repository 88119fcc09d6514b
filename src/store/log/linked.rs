//! Reading a log of linked records, which only version 0.1.0 writes.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::store::BLOCK;
use crate::store::header::{Header, Linked};
use crate::store::seam::Disk;
use crate::store::table::{Group, Place};
use crate::store::wire::{Fields, Link};

/// The newest entry of each group that was changed after the base.
pub(in crate::store) fn read(log: &Disk, header: &Header, linked: Linked) -> Result<BTreeMap<u64, Group>> {
    let (mut groups, mut link) = (BTreeMap::new(), linked.record);
    for commit in (linked.base + 1..=header.commit).rev() {
        let parse = |bytes: Vec<u8>| {
            let mut fields = Fields(&bytes);
            let (number, previous) = (fields.u64()?, Link::decode(&mut fields)?);
            for _ in 0..fields.u64()? {
                let (number, mut group) = Group::decode(&mut fields, header.geometry.pages)?;
                decode_exceptions(&mut group, &mut fields, link.offset.saturating_sub(header.geometry.page_bytes))?;
                groups.entry(number).or_insert(group);
            }
            (number == commit && previous.end() <= link.offset).then_some(previous)
        };
        link = link.read(log)?.and_then(parse).ok_or_else(|| {
            Error::damaged(log.path(), format!("the record of commit {commit} is damaged, or belongs to another copy"))
        })?;
    }
    Ok(groups)
}

/// The pages of a group that are logged or released. `None` unless each frame is aligned and starts
/// no later than `last_frame`.
fn decode_exceptions(group: &mut Group, fields: &mut Fields<'_>, last_frame: u64) -> Option<()> {
    (0..fields.u32()?).try_for_each(|_| {
        let (index, offset) = (fields.u32()? as usize, fields.u64()?);
        group.move_page(index, |place| match place {
            Place::Absent if offset == 0 => Some(Place::Released),
            Place::Cold if (BLOCK..=last_frame).contains(&offset) && offset % BLOCK == 0 => Some(Place::Logged(offset)),
            _ => None,
        })
    })
}
