//! Two properties of the catalogue now have matches that lack a field of their released type.

use ofpp_wire::Field;

use crate::typed::StandIn;

/// Whether an observation has no field in the type, because some parameters leave it out.
pub fn omits(property: &str, identifier: &str) -> bool {
    (property, identifier) == ("vlan_too_many_tags", "tag2")
}

/// What a field holds in a match that has no value for it, so that it need not be an `Option`.
pub fn stand_in(property: &str, identifier: &str, field: Field) -> Option<StandIn> {
    match (property, identifier, field) {
        ("vlan_too_many_tags", "first", _) => Some(StandIn::FieldOf("extra")),
        ("reply_from_other_address", _, Field::TpSrc | Field::TpDst) => Some(StandIn::Zero),
        _ => None,
    }
}
