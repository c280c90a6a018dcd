//! Why a request is refused.

use ofpp_wire::control::ErrorCode;

pub type Failure = (ErrorCode, String);

pub fn malformed(cause: impl ToString) -> Failure {
    (ErrorCode::Malformed, cause.to_string())
}

pub fn bad_tree(cause: impl ToString) -> Failure {
    (ErrorCode::BadTree, cause.to_string())
}

pub fn unknown_query() -> Failure {
    (ErrorCode::UnknownQuery, "this session has no such query".into())
}

pub fn too_many_installs() -> Failure {
    (ErrorCode::Exhausted, "too many large installs are under way".into())
}
