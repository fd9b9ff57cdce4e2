"""What insurers call the columns of a book and some of their cells, as normalised names."""

from typing import NamedTuple

# Names with one meaning. They are read without asking, and the run says so.
_SYNONYMS = {
    "policy_id": "policy_number policy_no policy_nr pol_id pol_no pol_num pol_number policy_ref contract_id "
    "contract_number contract_no point_id model_point_id mp_id record_id numero_police numero_contrat "
    "vertragsnummer policennummer versicherungsnummer numero_polizza numero_poliza",
    "sex": "gender sexe geschlecht sesso sexo",
    "issue_age": "age_at_entry entry_age age_at_issue age_entry age_issue iss_age age_at_inception age_souscription "
    "age_a_la_souscription eintrittsalter eta_ingresso edad_entrada",
    "attained_age": "age_attained current_age att_age",
    "birth_date": "date_of_birth dob birthdate date_naissance date_de_naissance geburtsdatum data_nascita "
    "data_di_nascita fecha_nacimiento fecha_de_nacimiento",
    "birth_year": "year_of_birth annee_naissance geburtsjahr anno_nascita",
    "issue_date": "date_of_issue commencement_date inception_date policy_start_date entry_date date_effet date_d_effet "
    "versicherungsbeginn vertragsbeginn data_decorrenza fecha_efecto",
    "elapsed": "years_in_force elapsed_years years_elapsed years_since_issue",
    "elapsed_months": "duration_mth months_in_force months_elapsed months_since_issue duration_if_m durationif_m",
    "term": "policy_term term_years policy_term_years pol_term_y contract_term versicherungsdauer",
    "term_months": "policy_term_months pol_term_m",
    "maturity_date": "date_of_maturity mat_date ablaufdatum data_scadenza fecha_vencimiento",
    "premium": "annual_premium yearly_premium annualised_premium annualized_premium annual_prem prime_annuelle "
    "jahresbeitrag jahrespraemie jahrespramie premio_annuo prima_anual",
    "contribution": "annual_contribution yearly_contribution",
    "premium_term": "premium_paying_term premium_payment_term prem_term beitragszahlungsdauer",
    "payments_per_year": "premiums_per_year",
    "fund": "account_value fund_value unit_fund av_pp_init av_pp fondsguthaben fondswert",
    "benefit_base": "guarantee_base guaranteed_base",
    "count": "policy_count pol_count no_of_policies number_of_policies num_policies n_policies init_pols_if pols_if",
    "product": "product_code product_type product_name product_id plan_code",
    "surrender": "surrender_type",
}
SYNONYMS = {theirs: ours for ours, names in _SYNONYMS.items() for theirs in names.split()}

_FREQUENCIES = {
    1: "a y annual annually yearly annuel annuelle jahrlich jaehrlich annuale anual",
    2: "h half_yearly semiannual semi_annual semi_annually semestriel semestrielle halbjahrlich semestrale semestral",
    4: "q quarterly trimestriel trimestrielle vierteljahrlich trimestrale trimestral",
    12: "m monthly mensuel mensuelle monatlich mensile mensual",
}
FREQUENCIES = {word: count for count, words in _FREQUENCIES.items() for word in words.split()}
TOTALS = ("total", "totals", "grand_total", "sum", "summe", "gesamt", "totale", "totaux")


class Lookalike(NamedTuple):
    """Words in an unknown column's name which suggest that it is one of ours. The user is asked."""

    ours: str
    words: str
    """A pattern for whole words of the name. Each part between `&` must match."""
    caveat: str = ""
    is_mappable: bool = True
    """If not, the column only bears on ours, and the caveat says what to do."""


_MONTHS = "m|mths?|months?|mois|monate?n?|mesi|meses"
_MONTHLY = "monthly|mthly|quarterly|modal|instal+ments?|mensuel(le)?|monat\\w*|mensile|mensual|rata"
_PREMIUM = "prem(ium)?s?|primes?|\\w*beitrag|\\w*prae?mie|premio?|prima|cotisations?"
_CONTRIBUTION = "contrib\\w*|invested|allocat\\w+|sparbeitrag|sparanteil|investie?|investito|aportacion|versements?"
_AGE = "age|\\w*alter|eta|edad"
_TERM = "term|tenor|\\w*laufzeit|\\w*dauer|duree|durata|duracion|plazo|ttm"
_SINCE_ISSUE = "dur(ation)?|durationif|elapsed|in_?force|seniority|anciennete|antidurata|antiguedad|abgelaufen\\w*"
_YEARLY = "a yearly total; for one instalment, write {}_per_payment in its place"

BESIDE_THE_POINT = (
    "id|code|no|nr|ref|\\w*zip\\w*|postcode|postal|plz|cap|agent|agency|broker|branch|channel|region|office|phone|status"
    "|flag|segment|class|smoker|commission|sum_(assured|insured)|face|unnamed|index|row"
)
"""Words of columns that hold numbers, and are none of ours."""

# The first that fits a name counts.
LOOKALIKES = (
    Lookalike("birth_date", "birth\\w*|born|dob|naissance|geb\\w*|nascita|nacimiento"),
    Lookalike(
        "elapsed",
        "(pol(icy)?|issue|entry|underwriting)_?(year|yr)",
        "it gives the time since issue only to within a year, so add a column elapsed or issue_date",
        is_mappable=False,
    ),
    Lookalike(
        "surrender_fraction",
        "surr(ender)?_(charges?|penalty)",
        "add a column surrender_fraction, which is 1 less the charge",
        is_mappable=False,
    ),
    Lookalike("maturity_date", "maturity|mat|expiry|end|echeance|ablauf\\w*|scadenza|vencimiento"),
    Lookalike(
        "issue_date",
        "issued?|iss|start|effective|inception|commence\\w*|entry|effet|souscription|\\w*beginn|decorrenza|emissione"
        "|efecto|emision|inicio|alta",
    ),
    Lookalike("attained_age", f"{_AGE}&attained|current|now|today|actuel|atteint|aktuelles?|erreichtes|attuale|actual"),
    Lookalike("issue_age", _AGE, "the age at issue; for today's age, write attained_age in its place"),
    Lookalike("payments_per_year", "freq(uency|uence|uenza)?|zahl(ungs)?weise|frazionamento", "1, 2, 4 or 12 a year"),
    Lookalike("premium_term", f"{_PREMIUM}|pay(ing|ment)?&{_TERM}|years|period", "years of paying, from issue"),
    Lookalike("remaining_term", f"{_TERM}|years&rem(aining)?|left|outstanding|residu\\w+|ttm|maturity", "in years"),
    Lookalike("remaining_term", "restlaufzeit|restdauer", "in years"),
    Lookalike("term_months", f"{_TERM}&{_MONTHS}", "from issue to maturity, not what is left"),
    Lookalike("elapsed_months", f"{_SINCE_ISSUE}&{_MONTHS}", "since issue; for the whole term, write term_months"),
    Lookalike(
        "elapsed",
        f"{_SINCE_ISSUE}|^(years|yrs)$",
        "years since issue, from 0; for months write elapsed_months, and for the whole term write term",
    ),
    Lookalike("term", _TERM, "years from issue to maturity, not what is left; for years since issue, write elapsed"),
    Lookalike("contribution_per_payment", f"{_CONTRIBUTION}&{_MONTHLY}", "check payments_per_year"),
    Lookalike("contribution", _CONTRIBUTION, _YEARLY.format("contribution")),
    Lookalike("single_premium", f"{_PREMIUM}&single|unique|unico|unica|einmal\\w*"),
    Lookalike("premium_per_payment", f"{_PREMIUM}&{_MONTHLY}", "check payments_per_year"),
    Lookalike("premium", _PREMIUM, _YEARLY.format("premium")),
    Lookalike(
        "benefit_base",
        "base|gb_?amt|gm[dmaw]b|guarantee[d]?_(amount|value|sum)|garantie(summe|kapital)|garanti|garantito|garantizado",
        "today's base, before any guarantee level",
    ),
    Lookalike(
        "count",
        "count|cnt|policies|pols|lives|weight|n|nb|nombre|\\w*anzahl|stue?ck\\w*|polizze|polizas|contracts|contrats"
        "|qty|quantity|multiplicity|exposure|^number$",
        "the policies that the row stands for; its amounts must be those of one",
    ),
    Lookalike("fund", "(surrender|cash)_value|csv|ruckkaufswert|rachat|riscatto", "only if it is before any charge"),
    Lookalike(
        "fund",
        "funds?\\d*|fund_?value\\d*|av|fv|mv|nav|account|acct|balance|value|reserve|encours|epargne|pm|provision|valeur"
        "|\\w*guthaben|\\w*wert|deckungskapital|fond[os]?|controvalore|valore|riserva|saldo|valor",
        "today's value of the whole fund",
    ),
    Lookalike("sex", "sex|gender"),
    Lookalike("product", "product|plan|produit|produkt|tarif|prodotto|tariffa|producto"),
    Lookalike(
        "policy_id", "id|no|\\w*nr|num|number|numero|ref|policy|contract|police|contrat|vertrag\\w*|polizza|poliza"
    ),
)
