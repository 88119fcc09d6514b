//! Opening the file that a verb names: a lone array, a group, or one of its members.

use shellarray::{AnyArray, AnySnapshot, Error, Group, GroupReader, GroupSnapshot};

use crate::Outcome;
use crate::args::Target;

pub enum Opened {
    One(Box<AnySnapshot>),
    Group(GroupSnapshot),
}

impl Opened {
    pub fn attributes(&self) -> Box<dyn Iterator<Item = (&str, &str)> + '_> {
        match self {
            Self::One(array) => Box::new(array.attributes()),
            Self::Group(group) => Box::new(group.attributes()),
        }
    }
}

/// Evaluates `$work` with `$array` as the writer of a target's one array, and makes that one commit.
/// With `$whole`, a target that is a whole group is changed by that instead of being refused.
macro_rules! change {
    ($target:expr, $array:ident => $work:expr $(, $whole:expr)?) => {
        match $target.open_for_writing()? {
            $crate::target::Writer::One(mut array) => {
                array.transaction(|$array| $work)?;
                array.close()?
            }
            $crate::target::Writer::Group(mut group) => {
                match &$target.member {
                    Some(name) => group.transaction(|group| {
                        let $array = &mut group.member_mut(name)?;
                        $work
                    })?,
                    $(None if true => group.transaction($whole)?,)?
                    None => return Err($target.needs_member(&group)),
                }
                group.close()?
            }
        }
    };
}
pub(crate) use change;

pub enum Writer {
    One(Box<AnyArray>),
    Group(Box<Group>),
}

impl Target {
    pub fn open(&self) -> Outcome<Opened> {
        let group = match AnySnapshot::open(&self.path) {
            Ok(array) => return self.check_lone().map(|()| Opened::One(Box::new(array))),
            Err(Error::Mismatch { .. }) => GroupReader::open(&self.path)?.snapshot()?,
            Err(error) => return Err(error.into()),
        };
        Ok(match &self.member {
            Some(name) => Opened::One(Box::new(group.member(name)?)),
            None => Opened::Group(group),
        })
    }

    pub fn open_one(&self) -> Outcome<AnySnapshot> {
        match self.open()? {
            Opened::One(array) => Ok(*array),
            Opened::Group(group) => Err(self.needs_member(&group)),
        }
    }

    pub fn open_for_writing(&self) -> Outcome<Writer> {
        match AnyArray::open(&self.path) {
            Ok(array) => self.check_lone().map(|()| Writer::One(Box::new(array))),
            Err(Error::Mismatch { .. }) => Ok(Writer::Group(Box::new(Group::open(&self.path)?))),
            Err(error) => Err(error.into()),
        }
    }

    fn check_lone(&self) -> Outcome {
        match self.member {
            Some(_) => Err(format!("{} is not a group, so --member does not apply", self.path.display()).into()),
            None => Ok(()),
        }
    }

    pub fn needs_member(&self, group: &shellarray::GroupRef) -> Box<dyn std::error::Error> {
        let names: Vec<_> = group.names().take(100).map(|name| format!("{name:?}")).collect();
        let more = if names.len() < group.len() { ", ..." } else { "" };
        let path = self.path.display();
        match group.is_empty() {
            true => format!("{path} is a group with no members").into(),
            false => format!("{path} is a group, so pick a member with --member: {}{more}", names.join(", ")).into(),
        }
    }
}
