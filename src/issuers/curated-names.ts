// The names that people know CAs by, which are often not those of the companies in CCADB.

export interface Authority {
  name: string;
  /** Its spellings as "CA Owner" or "Subordinate CA Owner". */
  owners: string[];
  website?: string;
  caaDomains?: string[];
  problemReporting?: string;
}

/** Issuers that one company runs under another's name and CAA domains. Every condition that is given must hold. */
export interface WhiteLabel {
  /** If an authority has this name, it supplies the website and domains that are not given here. */
  name: string;
  /** Who CCADB says runs the issuer. It is never absent, since any CA can put any name in a certificate. */
  operator: string;
  /** Its "CA Owner": who owns the root above it. */
  owner?: string;
  /** The O attribute of its name. */
  organization?: string;
  website?: string;
  caaDomains?: string[];
}

export interface CuratedNames {
  authorities: Authority[];
  whiteLabels: WhiteLabel[];
}

export const NO_NAMES: CuratedNames = { authorities: [], whiteLabels: [] };

const authority = (name: string, website: string | undefined, owners: string[], domains?: string): Authority => ({
  name,
  owners,
  website,
  caaDomains: domains?.split(' '),
});

/** These CAA domains are used only where no report gives any. Instructions for revocation always come from CCADB. */
export const SHIPPED_NAMES: CuratedNames = {
  authorities: [
    authority(
      'Amazon',
      'https://www.amazontrust.com/',
      ['Amazon Trust Services', 'Amazon'],
      'amazon.com amazontrust.com awstrust.com amazonaws.com aws.amazon.com',
    ),
    authority('Apple', undefined, ['Apple Inc.'], 'pki.apple.com'),
    authority('Certum', undefined, ['Asseco Data Systems S.A. (previously Unizeto Certum)'], 'certum.pl certum.eu'),
    authority(
      'DigiCert',
      'https://www.digicert.com/',
      ['DigiCert', 'DigiCert, Inc.'],
      'digicert.com symantec.com geotrust.com rapidssl.com thawte.com',
    ),
    authority('GlobalSign', 'https://www.globalsign.com/', ['GlobalSign', 'GlobalSign nv-sa'], 'globalsign.com'),
    authority('GoDaddy', undefined, ['GoDaddy'], 'godaddy.com starfieldtech.com'),
    authority('Google Trust Services', 'https://pki.goog/', ['Google Trust Services LLC'], 'pki.goog'),
    authority('IdenTrust', undefined, ['IdenTrust Services, LLC'], 'identrust.com www.identrust.com'),
    authority("Let's Encrypt", 'https://letsencrypt.org/', ['Internet Security Research Group'], 'letsencrypt.org'),
    authority(
      'Microsoft',
      undefined,
      ['Microsoft Corporation', 'Microsoft Corporation Core Services Engineering & Operations ( “Microsoft CSEO”)'],
      'microsoft.com',
    ),
    authority(
      'Sectigo',
      'https://sectigo.com/',
      ['Sectigo'],
      'sectigo.com comodo.com comodoca.com usertrust.com trust-provider.com',
    ),
    authority('SSL.com', 'https://www.ssl.com/', ['SSL.com'], 'ssl.com'),
  ],
  whiteLabels: [{ name: 'Amazon', operator: 'DigiCert', owner: 'Amazon Trust Services' }],
};
