//! The enumeration of binary trees.

use std::fmt;

use super::MaxDominating;

/// A full binary tree: a leaf, or a fork with two subtrees.
///
/// A max-dominating pairing function f numbers them all: φ(0) is the leaf, and φ(f(x, y) + 1)
/// joins φ(x) and φ(y). Under [`RosenbergStrong`](super::RosenbergStrong) they come in order of
/// height. A tree prints as `o` for a leaf and `(left right)` for a fork.
///
/// ```
/// use shellarray::pairing::{RosenbergStrong, Tree};
///
/// let tree = Tree::decode::<RosenbergStrong>(4);
/// assert_eq!(tree.to_string(), "((o o) o)");
/// assert_eq!(tree.height(), 2);
/// assert_eq!(tree.encode::<RosenbergStrong>(), Some(4));
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Tree {
    /// The vertices in preorder, true for a fork. Being flat, no depth can overflow the stack.
    forks: Vec<bool>,
}

impl Tree {
    /// The tree of one vertex.
    pub fn leaf() -> Self {
        Self { forks: vec![false] }
    }

    /// A new root above two trees.
    pub fn join(left: &Self, right: &Self) -> Self {
        Self { forks: [&[true][..], &left.forks, &right.forks].concat() }
    }

    /// The left and right subtrees, or `None` for a leaf.
    pub fn children(&self) -> Option<(Self, Self)> {
        let below = &self.forks[1..];
        let mut open = 1;
        let left_end = below.iter().position(|&fork| {
            open += if fork { 1 } else { -1i64 };
            open == 0
        })?;
        let (left, right) = below.split_at(left_end + 1);
        Some((Self { forks: left.to_vec() }, Self { forks: right.to_vec() }))
    }

    /// φ(`code`).
    pub fn decode<F: MaxDominating>(code: u64) -> Self {
        let (mut forks, mut pending) = (Vec::new(), vec![code]);
        while let Some(code) = pending.pop() {
            forks.push(code > 0);
            if code > 0 {
                let [x, y] = F::decode(code - 1);
                pending.extend([y, x]);
            }
        }
        Self { forks }
    }

    /// The tree's code, or `None` if it does not fit in 64 bits.
    pub fn encode<F: MaxDominating>(&self) -> Option<u64> {
        self.fold(Some(0), |x, y| F::encode([x?, y?])?.checked_add(1))
    }

    /// The number of edges on the longest path from the root: 0 for a leaf.
    pub fn height(&self) -> usize {
        self.fold(0, |left, right| 1 + left.max(right))
    }

    /// What is left when every leaf is deleted: `None` for a lone leaf.
    ///
    /// This is a bijection onto all binary trees, so the defoliations of φ(1), φ(2), …
    /// enumerate those.
    pub fn defoliate(self) -> Option<BinaryTree> {
        self.forks[0].then_some(BinaryTree(self))
    }

    fn fold<R: Clone>(&self, leaf: R, fork: impl Fn(R, R) -> R) -> R {
        let mut done = Vec::new();
        let take = |done: &mut Vec<R>| done.pop().expect("a fork has two subtrees");
        for &is_fork in self.forks.iter().rev() {
            let value = if is_fork { fork(take(&mut done), take(&mut done)) } else { leaf.clone() };
            done.push(value);
        }
        take(&mut done)
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.fold("o".to_owned(), |left, right| format!("({left} {right})")))
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A binary tree that need not be full: a vertex with an optional subtree on each side.
///
/// ```
/// use shellarray::pairing::BinaryTree;
///
/// let root = BinaryTree::new(None, None);
/// let tree = BinaryTree::new(Some(root.clone()), None);
/// assert_eq!(tree.children(), (Some(root), None));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BinaryTree(Tree);

impl BinaryTree {
    /// A root above the given subtrees.
    pub fn new(left: Option<Self>, right: Option<Self>) -> Self {
        let [left, right] = [left, right].map(|side| side.map_or_else(Tree::leaf, Self::foliate));
        Self(Tree::join(&left, &right))
    }

    /// The left and right subtrees.
    pub fn children(&self) -> (Option<Self>, Option<Self>) {
        self.0.children().map_or((None, None), |(left, right)| (left.defoliate(), right.defoliate()))
    }

    /// The number of edges on the longest path from the root.
    pub fn height(&self) -> usize {
        self.0.height() - 1
    }

    /// The inverse of [`Tree::defoliate`]: puts a leaf wherever a subtree is missing.
    pub fn foliate(self) -> Tree {
        self.0
    }
}
