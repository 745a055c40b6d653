//! What the geometric monitors share.
