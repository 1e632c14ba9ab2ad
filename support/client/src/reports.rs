//! The requests for rosters, reports and exports.

use http::{Method, header};
use linegauge_schemas::Token;
use linegauge_schemas::api::{
    ExportQuery, ReportQuery, RosterHistory, RosterImported, RosterQuery, Selection, route,
};
use serde::Serialize;

use crate::transport::Response;
use crate::{Client, Error, unreachable};

impl Client {
    /// Imports a CSV file, all or nothing.
    pub async fn import_roster(
        &self,
        file: Vec<u8>,
        options: &RosterQuery,
    ) -> Result<RosterImported, Error> {
        let request = self.request(Method::POST, route::ROSTER).query(options);
        self.send_and_read(request.header(header::CONTENT_TYPE, "text/csv").body(file)).await
    }

    /// What the roster says of each agent.
    pub async fn roster(&self) -> Result<Vec<RosterHistory>, Error> {
        self.send_and_read(self.request(Method::GET, route::ROSTER)).await
    }

    /// A report, in the form that the query names.
    pub async fn report(
        &self,
        selection: &Selection,
        query: &ReportQuery,
    ) -> Result<Vec<u8>, Error> {
        let mut download = self.download(route::REPORT, selection, query).await?;
        let mut file = Vec::new();
        while let Some(piece) = download.next_piece().await? {
            file.extend(piece);
        }
        Ok(file)
    }

    /// An export.
    pub async fn export(
        &self,
        selection: &Selection,
        query: &ExportQuery,
    ) -> Result<Download<'_>, Error> {
        self.download(route::EXPORT, selection, query).await
    }

    async fn download(
        &self,
        route: &str,
        selection: &Selection,
        query: &impl Serialize,
    ) -> Result<Download<'_>, Error> {
        let response =
            self.send(self.request(Method::GET, route).query(selection).query(query)).await?;
        Ok(Download { token: &self.token, response })
    }
}

/// A long answer as it arrives.
#[derive(Debug)]
pub struct Download<'a> {
    pub(crate) token: &'a Token,
    pub(crate) response: Response,
}

impl Download<'_> {
    /// The next bytes, or `None` after the last. An answer that is cut short is an error.
    pub async fn next_piece(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let piece = self.response.piece().await.map_err(|error| unreachable(self.token, &error))?;
        Ok(piece.map(Vec::from))
    }
}
