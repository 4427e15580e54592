//! Finding out whether a failed read met an unreadable copy or a failing backend.

use std::sync::Arc;

use super::reader::Reader;
use super::sample::similar_piece;
use super::suspects::Suspect;
use crate::backend::{self, Control, Error, Member, ObjectRef, Priority};
use crate::catalog::{Id, Piece};

impl Reader {
    /// Reports a copy whose read failed as damaged, or queues it as a suspect if that is not clear.
    pub(super) fn report_failed_read(
        &self,
        title: Id,
        piece: &Piece,
        backend: usize,
        error: &Error,
    ) {
        if error.is_damage() {
            self.damage.report(title, piece, backend);
        } else {
            self.suspects
                .add(backend, Suspect { title, piece: piece.clone(), error: error.clone() });
        }
    }

    /// Diagnoses one backend's suspects in turn, and reports the damaged ones. Never returns.
    pub(super) async fn diagnose_suspects(self: Arc<Self>, member: Arc<Member>) {
        loop {
            let Suspect { title, piece, error } = self.suspects.first(member.id).await;
            if let Ok(_permit) = member.acquire_read_permit(Priority::Repair).await {
                let result = self.diagnose(&member, &piece.object_ref(title), error).await;
                if result.is_err_and(|error| error.is_damage()) {
                    self.damage.report(title, &piece, member.id);
                }
            }
            self.suspects.remove_first(member.id);
        }
    }

    /// Runs [`backend::diagnose()`] on a copy of a piece. The controls are the backend's marker,
    /// and another piece. Bytes that are returned have not been checked.
    pub async fn diagnose(
        &self,
        member: &Member,
        object: &ObjectRef,
        error: Error,
    ) -> Result<Vec<u8>, Error> {
        if error.is_damage() {
            return Err(error);
        }

        let passes = |control| async move {
            match control {
                Control::Answers => self.catalog.check_marker(member).await.is_ok(),
                Control::Delivers => {
                    let other = similar_piece(&self.catalog.library(), member.id, object);
                    let Some(other) = other else { return false };
                    member.get(&other.key).await.is_ok()
                }
            }
        };
        let result = backend::diagnose(member, &object.key, error, passes).await;

        if let Err(error @ Error::Corrupt(_)) = &result {
            member.set_last_error(error.to_string());
            member.update_health(|health| health.record_unreadable(&object.key));
        }
        result
    }
}
